"""`delaymor compare`: every method that applies, best first."""

import inspect

from delaymor.cli import options, terminal
from delaymor.cli.outputs import JsonOption, Outputs, PlotOption, ReportOption, SaveOption
from delaymor.cli.plant import (
    DtOption,
    InputOption,
    ModelArgument,
    OutputOption,
    Source,
    VariableOption,
    only_model,
)
from delaymor.cli.reduce import DelayOption, ObjectiveOption, OrderOption
from delaymor.cli.summary import collected_warnings, summarise


def compare(
    model: ModelArgument,
    order: OrderOption = None,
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
) -> None:
    """Run every method that applies at one order, and rank them. --save writes the best model."""
    from delaymor.methods import comparison

    parameters = dict(list(inspect.signature(comparison.compare).parameters.items())[1:])
    texts, given = options.split(model, parameters)
    declared = {"order": order, "objective": objective, "delay": delay}
    given |= {key: value for key, value in declared.items() if value is not None}
    settings = options.convert(given, parameters, "compare")
    source = Source(only_model(texts, "compare"), inputs, outputs, variable, dt)
    files = Outputs(save, plot, report)
    files.check(source.text)
    with terminal.progress_bar(), collected_warnings() as notes:
        plant = source.read()
        table = comparison.compare(plant, **settings)
        files.write(table, table.best.model)
    if as_json:
        terminal.show_json(summarise(table.best, settings)[1] | {"notes": notes})
    else:
        terminal.show(source.rows(plant))
        terminal.say(str(table))
