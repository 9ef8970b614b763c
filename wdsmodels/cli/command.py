"""What holds for every command: no flag's value is dropped, and no input is overwritten."""

import copy
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from typer.core import TyperCommand

from wdsmodels.cli.error_flags import defaults_of
from wdsmodels.cli.flags import given_paths
from wdsmodels.cli.problem_help import flags_of_others, problems_asked
from wdsmodels.cli.running import running_command
from wdsmodels.cli.startup import OWN_PROCESS, start_lightly
from wdsmodels.errors import InputError
from wdsmodels.limits import check_counts
from wdsmodels.problems.words import PROBLEMS
from wdsmodels.signals import take_termination_as_ctrl_c
from wdsmodels.tables.remarks import collecting_remarks

# Flags that take no result file, so that `--instance exnet --out exnet` can be run twice.
_NAMES = ("out", "instance", "problem", "problems", "method", "methods", "criterion", "units", "time")
_BY_PROBLEM = ("solve", "compare", "front", "export")  # the commands whose help follows --problem


class Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        if any("--parts" in flag.opts for flag in self.params):
            args = _with_parts(args)
        given: list[Any]
        values, _, given = self.make_parser(ctx).parse_args(list(args))
        ctx.meta["problems"] = problems_asked(values)
        for flag in given:
            if given.count(flag) > 1 and not (flag.multiple or getattr(flag, "is_flag", False)):
                raise InputError(f"{flag.opts[0]} is given {given.count(flag)} times, and takes one value.")
        return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        if ctx.obj is OWN_PROCESS:
            take_termination_as_ctrl_c()
            start_lightly()
        check_counts(**ctx.params | {"units": ctx.params.get("parts")})
        if str(units := ctx.params.get("units", "si")).lower() not in ("si", "model"):
            raise InputError(f"--units takes si or model, not '{units}'.")
        given_paths.set([str(path) for path in _paths(ctx.params.values())])
        if ctx.params.get("out"):
            _protect_inputs(Path(ctx.params["out"]), ctx.params)
        running_command.set(self.name or "")
        with collecting_remarks():
            return super().invoke(ctx)

    def format_options(self, ctx: Any, formatter: Any) -> None:
        if self.name not in _BY_PROBLEM:
            super().format_options(ctx, formatter)
            return
        problems = ctx.meta["problems"]
        others = flags_of_others(self.name, problems)
        shown = copy.copy(self)
        shown.params = [flag for flag in self.params if flag.name not in others]
        TyperCommand.format_options(shown, ctx, formatter)
        formatter.write_paragraph()
        formatter.write_text(f"These are the flags for {', '.join(problems)}. For another's: --problem NAME --help")

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        if any("--problem" in flag.opts for flag in self.params):
            with formatter.section("Problems, and what each is for"):
                formatter.write_dl([(name, words.purpose) for name, words in PROBLEMS.items()])
        if self.name in ("locate", "monitor", "calibrate", "assimilate"):
            with formatter.section("Default errors (docs/estimation.md says how the readings adapt them)"):
                formatter.write_dl(defaults_of(self.name))


def _with_parts(args: list[str]) -> list[str]:
    """`locate --units N` is the first release's spelling of `--parts N`."""
    respelled = list(args)
    for place, word in enumerate(args):
        if re.fullmatch(r"--units[= ][-+]?\d+", word if "=" in word else " ".join(args[place : place + 2])):
            respelled[place] = word.replace("--units", "--parts")
    return respelled


def protect(out: Path, names: Iterable[str], inputs: Iterable[object]) -> None:
    """Refuse to write files of these names over any of the inputs."""
    written = [out, *(out / name for name in names)]
    for source in _files(inputs):
        if any(os.path.isfile(path) and path.samefile(source) for path in written):  # noqa: PTH113
            raise InputError(f"--out would replace {source}, which is an input. Choose another --out.")


def _protect_inputs(out: Path, flags: Mapping[str, Any]) -> None:
    from wdsmodels.cli.output import file_names

    inputs = [value for name, value in flags.items() if name not in _NAMES]
    if os.path.isfile(instance := flags.get("instance") or ""):  # noqa: PTH113
        inputs.append(instance)
    named = flags.get("problems") or flags.get("problem") or ()
    problems = [named] if isinstance(named, str) else named
    protect(out, file_names(bool(flags.get("tag_inp")), problems), inputs)


def _paths(values: Iterable[object]) -> Iterator[Path]:
    """Any value that names a file or a folder. `Path` would raise on a long list of IDs."""
    for value in values:
        for each in value if isinstance(value, list | tuple) else [value]:
            if isinstance(each, str | Path) and os.path.exists(each):  # noqa: PTH110
                yield Path(each)


def _files(values: Iterable[object]) -> Iterator[Path]:
    """A folder stands for its result file."""
    return (path for each in _paths(values) for path in (each, each / "results.json") if os.path.isfile(path))  # noqa: PTH113
