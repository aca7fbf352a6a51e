"""One run of a job against what its output holds: its saved plan, its volumes, and what it would change."""

from dataclasses import replace

from ecibgen._version import VERSION
from ecibgen.job.loader import LoadedJob
from ecibgen.pipeline.cluster.runner import Runner
from ecibgen.pipeline.output.ledger import Ledger, VolumeRecord
from ecibgen.pipeline.output.saved_plans import SavedPlan
from ecibgen.pipeline.output.workspace import Workspace
from ecibgen.pipeline.planning.plan import Past, Plan, make_plan
from ecibgen.pipeline.planning.standing import Memory
from ecibgen.pipeline.production.adoption import adopted, with_their_scenes
from ecibgen.pipeline.production.build import Built
from ecibgen.pipeline.production.changes import Changes, Options, as_published, changes_by
from ecibgen.pipeline.production.outline import Outline, all_that_is_asked, outline_of
from ecibgen.pipeline.production.overview import has_report
from ecibgen.pipeline.production.restoring import restore
from ecibgen.results import PlanSummary


class Run:
    def __init__(self, loaded: LoadedJob, begun: str | None, options: Options) -> None:
        self.loaded, self.options, self._saved = loaded, options, SavedPlan.of(loaded)
        self.output, self.owner, self.ledger = self._saved.output, self._saved.owner, Ledger(self._saved.output)
        self._produced = self.output.production_time(loaded.job.product, begun)
        self.ours = {record.id: record for record in self.ledger.records().values() if self._is_ours(record)}
        self.ours |= {name: with_their_scenes(r, self.ledger) for name, r in self.ours.items() if not r.recipe}
        self._past = Past(
            replan=options.replan,
            published=frozenset(name for record in self.ours.values() for name in record.scenes),
            sealed=tuple(_whole_cells(record) for record in self.ours.values() if record.seal),
            unsealed=tuple(_whole_cells(record) for record in self.ours.values() if not record.seal),
        )
        self._asked = all_that_is_asked(loaded.job, self._produced, self._past)

    def _is_ours(self, record: VolumeRecord) -> bool:
        is_own = record.owner.key == self.owner.key or self.owner.is_same_as(record.owner, self.output.directory)
        return is_own and record.edition == self.loaded.job.product.edition

    def saved_outline(self) -> Outline | None:
        """The last plan's, if nothing has changed since."""
        outline = None if self.options.replan else self._saved.read("outline")
        return outline if isinstance(outline, Outline) and outline.stands(self._asked) else None

    def plan(self, workspace: Workspace, runner: Runner) -> tuple[Plan, Outline]:
        memory = self._saved.read("decisions")
        past = replace(self._past, memory=memory if isinstance(memory, Memory) else Memory())
        plan = make_plan(self.loaded.job, self.loaded.notes, self._produced, past, workspace, runner)
        outline = outline_of(plan, self._asked)
        if past.memory.decisions.settings is None and not self.options.replan:
            old = [record for record in self.ours.values() if not record.recipe]
            self.ours |= {record.id: adopted(record, outline, self.loaded, self.ledger) for record in old}
        return plan, outline

    def changes(self, outline: Outline) -> Changes:
        changes = changes_by(outline, self.owner, self.ours, self.ledger, self.options)
        # A run that was stopped may have published a volume and not yet its report.
        for name, record in self.ours.items():
            is_plain = name in changes.volumes and changes.volumes[name].change == "unchanged" and not record.seal
            if is_plain and record.release == VERSION and not has_report(self.output, name, record.checksum):
                changes.to_write.add(name)
        return changes

    def save(self, plan: Plan, outline: Outline) -> None:
        """Before any frame, so that a run that is stopped goes on from the same decisions."""
        for record in self.ours.values():
            current = replace(record, owner=self.owner)
            if record.recipe and current != self.ledger.read(record.id):
                self.ledger.write(current)
        self._saved.write(decisions=plan.memory, outline=outline)

    def tend(self, changes: Changes) -> None:
        """Mend what needs no plan, and note the times of files that were touched, so that they are not read again."""
        for damaged in filter(None, map(self.ledger.read, sorted(changes.to_restore))):
            restore(damaged, self.ledger, self._produced)
        for name in (name for name, volume in changes.volumes.items() if volume.change == "unchanged"):
            record = self.ledger.read(name)
            stats = record and {**record.stats, **self.ledger.stats_of(record.files)}
            if record and stats and stats != record.stats and not self.ledger.faults(record):
                self.ledger.write(replace(record, stats=stats))

    def summary(self, outline: Outline, changes: Changes) -> PlanSummary:
        """With the changes that no run has yet told of."""
        news = self.ledger.news(self.owner)
        gone = {name for name, (change, _) in news.items() if change == "removed"}
        volumes = [
            replace(volume, change=news[name][0], reason=news[name][1])
            if volume.change == "unchanged" and name in news.keys() - gone
            else volume
            for name, volume in sorted(changes.volumes.items())
        ]
        return replace(
            outline.summary,
            output=str(self.output.directory),
            volumes=tuple(volumes),
            removed=tuple(sorted({*changes.removed, *(gone - changes.volumes.keys())})),
            warnings=(*changes.warnings, *outline.summary.warnings),
        )

    def result(self, outline: Outline, changes: Changes, built: Built) -> PlanSummary:
        """As the output now is. A volume that was written has changed only if it left news of it."""
        records, volumes = self.ledger.records(), {}
        for name, volume in changes.volumes.items():
            if name in built.volumes and volume.change != "unchanged":
                volumes[name] = as_published(records[name], replace(volume, change="unchanged", reason=""))
            elif name in records:
                volumes[name] = as_published(records[name], volume)
            elif volume.change == "held" or built.failures:  # and not one that proved to have no imagery
                volumes[name] = volume
        frames = {frame for name in volumes.keys() & records.keys() for frame in records[name].frames}
        return replace(self.summary(outline, replace(changes, volumes=volumes, removed=[])), frames=len(frames))


def _whole_cells(record: VolumeRecord) -> frozenset[str]:
    return frozenset(cell[:7] for cell in record.cells)
