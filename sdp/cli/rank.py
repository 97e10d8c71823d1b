from pathlib import Path
from typing import Annotated, Literal

import typer

import sdp
from sdp.cli._options import MONEY, ImproveOption, JsonOption, MethodOption, TimeOption, refuse_existing, spare_inputs
from sdp.cli._printing import print_answer, print_json, print_notes, progress_bar, say
from sdp.engine.progress import interruptible
from sdp.errors import InputError

_BARRIERS = "For barriers: "


def command(
    patch_file: Annotated[
        Path, typer.Argument(help="CSV, xlsx, GeoJSON, GeoPackage or Shapefile: a row for each barrier or patch.")
    ],
    problem: Annotated[
        str, typer.Option(help="For patches: where the models and the objective come from.")
    ] = "lemhi-streams",
    out: Annotated[
        Path | None, typer.Option(help="Write the ranked layer: .gpkg, .shp, .zip, .geojson, .csv or .xlsx.")
    ] = None,
    column: Annotated[
        list[str] | None, typer.Option(help="Use one of your columns, as in area_km2=DRAIN.", metavar="NAME=COLUMN")
    ] = None,
    layer: Annotated[str | None, typer.Option(help="The layer or sheet to read, if there are several.")] = None,
    crs: Annotated[str | None, typer.Option(help="The file's true coordinate system, as in EPSG:26912.")] = None,
    encoding: Annotated[str | None, typer.Option(help="The file's code page, as in cp1251.")] = None,
    flowlines: Annotated[
        Path | None, typer.Option(help="Stream lines, which give the order, lengths of river and distances.")
    ] = None,
    flowlines_layer: Annotated[str | None, typer.Option(help="The layer to read in the flowlines file.")] = None,
    snap_km: Annotated[float, typer.Option(help="How far a row may lie from the flowlines.")] = 0.5,
    budget: Annotated[
        float | None, typer.Option(help="For the whole plan, in the units of the costs, or else in projects.", **MONEY)
    ] = None,
    horizon: Annotated[int | None, typer.Option(help="How many years to plan. By default, the problem's own.")] = None,
    goal: Annotated[
        Literal["habitat", "persistence"] | None,
        typer.Option(help="What to rank for. By default persistence if there is an occupied column, and else habitat."),
    ] = None,
    outlet: Annotated[str | None, typer.Option(help="The river's mouth: a layer of points, or LON,LAT.")] = None,
    join_m: Annotated[float, typer.Option(help="Close gaps in the flowlines up to this many metres.")] = 5.0,
    allow_wait: Annotated[bool | None, typer.Option(help="For patches: whether the plan may stop early.")] = None,
    yearly_budget: Annotated[
        float | None, typer.Option(help=_BARRIERS + "the money that comes each year.", **MONEY)
    ] = None,
    weight: Annotated[
        list[str] | None, typer.Option(help=_BARRIERS + "a species' weight, as in coho=3.", metavar="SPECIES=WEIGHT")
    ] = None,
    lock_in: Annotated[list[str] | None, typer.Option(help=_BARRIERS + "one that must be fixed.", metavar="ID")] = None,
    lock_out: Annotated[list[str] | None, typer.Option(help=_BARRIERS + "one that must stay.", metavar="ID")] = None,
    habitat: Annotated[
        Literal["between", "total"] | None,
        typer.Option(help=_BARRIERS + "whether habitat stops at the next barriers, or is the total upstream."),
    ] = None,
    unknown: Annotated[
        float | None, typer.Option(help=_BARRIERS + "a passability for all unknown ones. By default they are unsure.")
    ] = None,
    reaches: Annotated[
        Path | None, typer.Option(help=_BARRIERS + "write the flowlines, with the project that opens each reach.")
    ] = None,
    save_problem: Annotated[
        Path | None, typer.Option(help="Write the rows as a problem (.json), for sdp budgets, plot, report and sweep.")
    ] = None,
    method: MethodOption = None,
    improve: ImproveOption = True,
    time: TimeOption = None,
    as_json: JsonOption = False,
) -> None:
    """Rank the streams or barriers in a table or GIS layer, and write it back with a rank on every row."""
    from sdp.formats.documents import write_document
    from sdp.formats.layers import check_destination
    from sdp.formats.tables import parse_columns
    from sdp.ranking.options import parse_weights

    for path in filter(None, (out, reaches)):
        spare_inputs(path, patch_file, flowlines, outlet)
        check_destination(path)
    if reaches and (flowlines is None or (out and out.resolve() == reaches.resolve())):
        raise InputError("reaches", "needs flowlines, and a file of its own", "Add --flowlines, or choose another name")
    refuse_existing(save_problem)
    with progress_bar(), interruptible():
        ranking = sdp.rank(
            patch_file,
            problem,
            columns=parse_columns(column),
            layer=layer,
            crs=crs,
            encoding=encoding,
            flowlines=flowlines,
            flowlines_layer=flowlines_layer,
            snap_km=snap_km,
            budget=budget,
            horizon=horizon,
            method=method,
            goal=goal,
            outlet=outlet,
            join_m=join_m,
            allow_wait=allow_wait,
            yearly_budget=yearly_budget,
            weights=parse_weights(weight),
            lock_in=lock_in or (),
            lock_out=lock_out or (),
            habitat=habitat,
            unknown=unknown,
            improve=improve,
            time=time,
        )
    if not as_json:  # First, so that a file that cannot be written does not cost the answer too.
        print_answer(ranking.problem, ranking.answer)
    print_notes(ranking.save(out) if out else (), "Warning", stderr=True)
    print_notes(ranking.save_reaches(reaches) if reaches else (), "Warning", stderr=True)
    if save_problem:
        write_document(save_problem, ranking.problem.document())
    if as_json:
        print_json(ranking.answer)
    else:
        say(f"The ranked layer is in {out}." if out else "For a map, add --out ranked.gpkg and open that in your GIS.")
        for what, written in (("reaches are", reaches), ("problem is", save_problem)):
            if written:
                say(f"The {what} in {written}.")
