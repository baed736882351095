"""`delaymor reduce`: one plant or many, by any method."""

import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

import typer

from delaymor import progress
from delaymor.cli import options as words
from delaymor.cli import terminal
from delaymor.cli.outputs import JsonOption, Outputs, PlotOption, ReportOption, SaveOption
from delaymor.cli.plant import (
    DtOption,
    InputOption,
    ModelArgument,
    OutputOption,
    Source,
    VariableOption,
    check_models,
    is_file,
)
from delaymor.errors import DelaymorError
from delaymor.methods import catalog


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Method")


OrderOption = Annotated[str | None, _option("N", "The number of states of the result.")]
ObjectiveOption = Annotated[
    str | None, _option("NAME", "h2, step, hinf, or an input such as step=1,impulse=2.")
]
DelayOption = Annotated[
    str | None,
    _option("DELAY", "The result's: auto, keep, a number, one per output, or inputs=..,outputs=.."),
]


@dataclass
class Outcome:
    """What there is to print about one plant."""

    source: str
    rows: list[tuple[str, str]] = field(default_factory=list)
    content: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    problem: str | None = None


def reduce(
    model: ModelArgument,
    method: Annotated[str, _option("NAME", "One of those listed below.")] = "reduce",
    order: OrderOption = None,
    tol: Annotated[
        str | None, _option("X", "Find the lowest order within this relative error.")
    ] = None,
    objective: ObjectiveOption = None,
    delay: DelayOption = None,
    inputs: InputOption = None,
    outputs: OutputOption = None,
    variable: VariableOption = None,
    dt: DtOption = None,
    as_json: JsonOption = False,
    save: SaveOption = None,
    plot: PlotOption = None,
    report: ReportOption = None,
    jobs: Annotated[
        int, typer.Option(metavar="N", help="Processes for several models; -1 for every core.")
    ] = 1,
) -> None:
    """Find a small model with a delay, and its errors against the plant.

    With several models, --save, --plot and --report name a folder, or a pattern with {name}.
    """
    name = catalog.canonical(method)
    parameters = catalog.options(name)
    texts, given = words.split(model, parameters)
    declared = {"order": order, "tol": tol, "objective": objective, "delay": delay}
    given |= {key: value for key, value in declared.items() if value is not None}
    settings = words.convert(given, parameters, f"the method {name.replace('_', '-')}")
    check_models(texts)
    if jobs < 1 and jobs != -1:
        raise DelaymorError(f"--jobs is {jobs}; give a number of processes, or -1 for every core")

    sources = [Source(text, inputs, outputs, variable, dt) for text in texts]
    names = [Path(text).stem if is_file(text) else f"model{k}" for k, text in enumerate(texts, 1)]
    files = Outputs(save, plot, report).for_each(names, texts)
    if len(sources) > 1:
        _reduce_all(sources, files, name, settings, jobs, as_json)
        return
    with terminal.progress_bar():
        outcome = _reduce_one(sources[0], files[0], name, settings)
    _print(outcome, as_json)


def _reduce_one(source: Source, files: Outputs, method: str, settings: dict[str, Any]) -> Outcome:
    from delaymor.cli.summary import collected_warnings, summarise

    with collected_warnings() as warnings:
        plant = source.read()
        result = catalog.function(method)(plant, **settings)
    parameters = catalog.options(method)
    default = {"objective": parameters["objective"].default} if "objective" in parameters else {}
    rows, content = summarise(result, default | settings)
    notes = dict.fromkeys([*warnings, *result.notes])
    content["notes"] = list(dict.fromkeys([*warnings, *content["notes"]]))
    rows = source.rows(plant) + rows + [("note", note) for note in notes]
    files.write(result)
    rows += [("wrote", str(path)) for path in files.paths]
    return Outcome(
        source.text, rows, {"source": source.text, "plant": str(plant)} | content, warnings
    )


def _attempt(source: Source, *arguments: Any) -> Outcome:
    try:
        with progress.listening(None):
            return _reduce_one(source, *arguments)
    except terminal.FAILURES as error:
        return Outcome(source.text, problem=terminal.explain(error))


def _reduce_all(
    sources: list[Source],
    files: list[Outputs],
    method: str,
    settings: dict[str, Any],
    jobs: int,
    as_json: bool,
) -> None:
    """Print and write each result as it finishes. One failure does not lose the others."""
    from joblib import Parallel, delayed

    tasks = (
        delayed(_attempt)(*pair, method, settings) for pair in zip(sources, files, strict=True)
    )
    failed, task = 0, "reducing the models"
    with terminal.progress_bar():
        progress.report(task, 0, len(sources))
        pool = Parallel(min(jobs, len(sources)), return_as="generator_unordered", batch_size=1)
        for done, outcome in enumerate(pool(tasks), 1):
            if outcome.problem is None:
                if done > failed + 1 and not as_json:
                    terminal.say()
                _print(outcome, as_json)
            else:
                failed += 1
                named = outcome.source in outcome.problem
                terminal.complain(
                    outcome.problem if named else f"{outcome.source}: {outcome.problem}"
                )
            progress.report(task, done, len(sources))
    if failed:
        raise typer.Exit(2)


def _print(outcome: Outcome, as_json: bool) -> None:
    if as_json:
        terminal.show_json(outcome.content)
    else:
        terminal.show(outcome.rows)
    if as_json or not sys.stdout.isatty():  # nobody may be reading the notes
        for message in outcome.warnings:
            terminal.complain(message, "warning")


def methods_help() -> str:
    """Return the list of methods, each with its options, for the end of --help."""
    lines = ["Methods, with their options (the Python function of the same name explains each):"]
    for name in catalog.NAMES:
        flags = " ".join(map(words.flag, catalog.options(name)))
        lines.append(f"{name.replace('_', '-')}{': ' * bool(flags)}{flags}")
    return "\n\n".join(lines)
