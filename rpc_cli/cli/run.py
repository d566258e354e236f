"""A command's run: its resources, and the writing of its findings to files."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from rpc_cli.errors import UsageError
from rpc_cli.options.data import OutputOptions, ResourceOptions
from rpc_cli.output.files import Outputs
from rpc_cli.output.plots import style
from rpc_cli.output.report import write_report
from rpc_cli.output.tables import warn_of_other_format, write_names, write_table
from rpc_cli.runtime.observer import Observer
from rpc_cli.runtime.runtime import Runtime, open_runtime
from rpc_cli.workflows import Findings


@dataclass(frozen=True, eq=False)
class Run:
    runtime: Runtime
    outputs: Outputs
    to: OutputOptions

    def write(self, findings: Findings) -> None:
        """Write the table, and then any plot and report."""
        if not self.to.names_only:
            warn_of_other_format(self.to.output, self.runtime.observer)
        with self.outputs.text(self.to.output) as file:
            if self.to.names_only:
                (block,) = findings.blocks
                write_names(file, block["variable"])
            elif write_table(file, findings.columns, findings.blocks, findings.minor_columns):
                self.runtime.observer.warnings_have_scrolled = True
        if self.to.plot:
            style.save(self.to.plot, self.outputs, findings.draw)
        if self.to.report:
            command, observer = ["rpc", *sys.argv[1:]], self.runtime.observer
            with self.outputs.text(self.to.report) as file:
                write_report(file, command, findings.origins, observer, findings.report())


@contextmanager
def start(
    resources: ResourceOptions,
    to: OutputOptions,
    inputs: Sequence[str | None],
    observer: Observer,
    other_file: str | None = None,
) -> Iterator[Run]:
    """Check the outputs before any work. They appear when the context ends without an error."""
    if to.report == "-" and to.output in (None, "-"):
        raise UsageError("--report - would mix with the results", "add -o FILE")
    if other_file == "-" and "-" in (to.output or "-", to.report):
        raise UsageError("--model - would mix with the results or the report", "give it a file")
    if to.plot:
        style.prepare(to.plot)
    with (
        Outputs([to.output, to.report, to.plot, other_file], inputs, resources.tmpdir) as outputs,
        open_runtime(resources, observer) as runtime,
    ):
        yield Run(runtime, outputs, to)
        outputs.protect(runtime.inputs.paths)
