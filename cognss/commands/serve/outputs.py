"""Where a live site's solutions go: MQTT topics, TCP clients, files and pipes. None of them can hold up another."""

from collections.abc import Callable, Collection, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from cognss.adapters.background import BackgroundWriter
from cognss.adapters.crs import open_projection
from cognss.adapters.mqtt.topics import nmea_topic, solution_topic
from cognss.adapters.nmea_server import NmeaServer
from cognss.adapters.recordings.recording import input_files
from cognss.adapters.sinks import STANDARD_OUTPUT, Sink
from cognss.adapters.sinks.nmea import nmea_text
from cognss.adapters.sinks.records import json_texts, mapped_json_text
from cognss.adapters.sinks.rotation import RotatedFile
from cognss.commands.shared.outputs import check_outputs, open_sinks
from cognss.pipeline import kinds
from cognss.pipeline.notices import Notices
from cognss.pipeline.solution import Solution
from cognss.settings.serve import SitePlan
from cognss.settings.site import Output

MAX_UNWRITTEN_RECORDS = 20_000
_LOST = {"csv": kinds.CSV_RECORDS_LOST, "jsonl": kinds.JSONL_RECORDS_LOST, "nmea": kinds.NMEA_RECORDS_LOST}

Messages = list[tuple[str, bytes]]
Writer = BackgroundWriter[Sequence[Solution]]


class LiveOutputs:
    def __init__(self, plan: SitePlan, notices: Notices, say: Callable[[str], None]) -> None:
        self._plan, self._notices = plan, notices
        self.tcp = NmeaServer(plan.serve.nmea_tcp, notices, say)
        self._newest_ns: dict[str, int] = {}
        self.files: dict[Path, Writer] = {}
        self._outputs: dict[Path, Output] = {}
        self._projection = open_projection(plan.site.output.crs, plan.site.base.marker_ecef_m, notices)
        self.change_to(plan)

    def change_to(self, plan: SitePlan) -> list[Writer]:
        """Returns the writers that are no longer needed, for closing. After an error nothing has changed."""
        check_outputs(plan.site, [*filter(None, [plan.file]), *input_files([*plan.site.nav, *plan.site.antex])])
        output = plan.site.output
        wanted = {path: _only(output, kind) for kind, path in output.targets.items()}
        files = {path: self.files[path] for path in wanted if wanted[path] == self._outputs.get(path)}
        with ExitStack() as stack:
            for kind, path in output.targets.items():
                if path not in files:
                    sink = _open(wanted[path], path, self._notices)
                    files[path] = Writer(_LOST[kind], sink.write, sink.close, self._notices, MAX_UNWRITTEN_RECORDS)
                    stack.callback(files[path].close)
            stack.pop_all()
        retired = [writer for path, writer in self.files.items() if files.get(path) is not writer]
        self._plan, self._outputs, self.files = plan, wanted, files
        return retired

    def reopen(self) -> None:
        """Let go of files that were renamed, without waiting for the next records."""
        for path, writer in self.files.items():
            if not path.is_fifo():
                writer.put([], even_if_empty=True)

    @property
    def reader_left(self) -> bool:
        """Standard output was all that the user asked for, and nobody reads it any more, as after `| head`."""
        only_output = list(self.files) == [STANDARD_OUTPUT] and not (
            self._plan.serve.nmea_tcp or self._plan.serve.record
        )
        return only_output and self.files[STANDARD_OUTPUT].reader_left

    def json_messages(self, solutions: Sequence[Solution]) -> Messages:
        """It also gives the solutions their map coordinates, for the files."""
        if self._projection:
            self._projection.place(solutions)
            texts = [mapped_json_text(solution, self._projection.system.fields) for solution in solutions]
        else:
            texts = json_texts(solutions)
        site = self._plan.name
        return [(solution_topic(site, s.user), text.encode()) for s, text in zip(solutions, texts, strict=True)]

    def sentences(self, solutions: Sequence[Solution], listened_to: Collection[str]) -> list[tuple[Solution, bytes]]:
        output = self._plan.site.output
        chosen = solutions if self._plan.serve.nmea_topic else [s for s in solutions if s.user in listened_to]
        return [(s, nmea_text(s, output.nmea_sentences, output.nmea_talker).encode()) for s in chosen]

    def send_sentences(self, sentences: list[tuple[Solution, bytes]], late: bool) -> Messages:
        """Write to the TCP clients, and return the messages for the broker."""
        for solution, text in sentences if self.tcp.ports else ():
            # A consumer takes the last sentence for the present position, so a stream must not go back in time.
            if not late or solution.time_ns > self._newest_ns.get(solution.user, 0):
                self._newest_ns[solution.user] = solution.time_ns
                self.tcp.write(solution.user, text)
        if not self._plan.serve.nmea_topic:
            return []
        return [(nmea_topic(self._plan.name, solution.user), text) for solution, text in sentences]

    def write_files(self, solutions: Sequence[Solution]) -> None:
        for writer in self.files.values():
            writer.put(solutions)

    def forget(self, user: str) -> None:
        self._newest_ns.pop(user, None)

    def close(self) -> None:
        self.tcp.close()
        for writer in self.files.values():
            writer.close()


def _only(output: Output, kind: str) -> Output:
    """Equal for two plans if this output is the same in both."""
    if kind == "nmea":
        return output.only(kind)
    return Output.model_validate({kind: output.targets[kind], "crs": output.crs})


def _open(output: Output, path: Path, notices: Notices) -> Sink:
    if path.is_fifo():
        return _NamedPipe(output, notices)
    open_sink = partial(open_sinks, output, notices, append=True)
    is_plain_file = path != STANDARD_OUTPUT and (path.is_file() or not path.exists())
    return RotatedFile(path, open_sink) if is_plain_file else open_sink()


class _NamedPipe:
    """Opening one waits for a reader, so the writer's thread does it. When a reader leaves, another may come."""

    def __init__(self, output: Output, notices: Notices) -> None:
        self._output, self._notices = output, notices
        self._sink: Sink | None = None

    def write(self, solutions: Sequence[Solution]) -> None:
        while True:
            try:
                self._sink = self._sink or open_sinks(self._output, self._notices, append=True)
                return self._sink.write(solutions)
            except BrokenPipeError:
                self.close()

    def close(self) -> None:
        sink, self._sink = self._sink, None
        if sink:
            sink.close()
