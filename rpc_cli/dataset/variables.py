"""The variables to screen, as a source of prepared chunks. It is all that a worker needs."""

import operator
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from rpc_cli.arrays import Array, Floats, Index, Mask, as_slice, order_of, places_in, unique
from rpc_cli.dataset.blocks import DenseBlock
from rpc_cli.dataset.stats import ColumnStats
from rpc_cli.dataset.transforms import Transform
from rpc_cli.errors import DataError
from rpc_cli.formats.grid import Spool
from rpc_cli.matrix.matrix import Matrix
from rpc_cli.matrix.values import GridValues, Values
from rpc_cli.options.data import Missing
from rpc_cli.runtime.observer import STATS_STAGE, Observer
from rpc_cli.runtime.runtime import Plan, Runtime
from rpc_cli.runtime.threads import buffer

if TYPE_CHECKING:
    from rpc_cli.dataset.sparse_blocks import SparseBlock

    Block = DenseBlock | SparseBlock

WIDEST_CHUNK = 8192
MIN_CHUNK_VALUES = 1 << 20
CHUNK_COPIES = 3  # a chunk, and the copies made to impute its missing values or to drop variables
SPARSE_BLOCK = 1 << 20  # entries
ENTRY_BYTES = 56  # as read, selected, widened, and the temporaries of a transform
SPARSE_RESULT_BYTES = 200  # for each variable
FULLEST_RUN = 64  # samples
EVERYTHING = slice(None)


@dataclass(frozen=True, eq=False)
class Chunk:
    """The usable variables of a range. The values last until this thread reads another."""

    centred: Floats  # samples × variables
    scale: Floats  # one over each standard deviation
    index: Index  # where each is in the matrix
    stats: ColumnStats  # of the whole range, usable or not

    def copy_of(self, columns: Index) -> Floats:
        """Copy some columns of `centred` into a buffer that may be overwritten."""
        return _gathered(self.centred, columns, "columns")

    def products(self, vectors: Floats) -> Floats:
        """Return v'x for each column v and each standardised variable x: vectors × variables."""
        return vectors.T @ self.centred * self.scale

    def standardise(self) -> Floats:
        """Scale `centred` in place."""
        return np.multiply(self.centred, self.scale, out=self.centred)


@dataclass(frozen=True, eq=False)
class Variables:
    """Some variables of a matrix, over some of its samples."""

    values: Values
    samples: Index
    index: Index  # where each is in the matrix, ascending
    transform: Transform = field(default_factory=Transform)
    missing: Missing = "mean"
    checksummed: bool = False  # only a Gram file needs checksums, and they take time
    known_stats: ColumnStats | None = None  # from an earlier pass, which spares later ones the work
    # If the statistics came from a file, chunks are checked against them, and this gives the error
    # for a variable that differs.
    mismatch_error: Callable[[int], DataError] | None = None

    @classmethod
    def of(cls, matrix: Matrix, runtime: Runtime) -> "Variables":
        """Return all of a matrix, as it is stored."""
        samples, index = np.arange(len(matrix.samples)), np.arange(len(matrix.variables))
        return cls(matrix.values(runtime), samples, index)

    def __len__(self) -> int:
        return len(self.index)

    @property
    def n(self) -> int:
        return len(self.samples)

    @property
    def stats(self) -> ColumnStats:
        assert self.known_stats, "a first pass must compute them"
        return self.known_stats

    @property
    def usable(self) -> Mask:
        """The mask of the variables that can be screened."""
        return self.stats.usable(self.missing)

    @property
    def is_sparse(self) -> bool:
        return self.values.is_sparse and not self.transform.compares_samples

    @property
    def goes_by_blocks(self) -> bool:
        """Whether a pass that could go either way should take blocks of samples."""
        return self.is_sparse or (self.n > len(self) and not self.transform.compares_samples)

    def report_unusable(self, observer: Observer) -> None:
        self.stats.report_unusable(self.missing, observer)

    def report_imputed(self, observer: Observer) -> None:
        self.stats.report_imputed(self.missing, observer)

    def subset(self, index: Index) -> "Variables":
        """Return the variables at these ascending positions in the matrix."""
        stats = self.known_stats and self.stats.take(np.searchsorted(self.index, index))
        return replace(self, index=index, known_stats=stats)

    def where(self, wanted: Mask) -> "Variables":
        if wanted.all():
            return self  # with millions of variables, even an index is large
        return self.subset(self.index[wanted])

    def untransformed(self) -> "Variables":
        return replace(self, transform=Transform(), known_stats=None)

    def read(self, samples: Index, index: Index) -> Floats:
        """Read transformed values into this thread's buffer, without imputing the missing ones."""
        values = buffer("chunk", (len(samples), len(index)), order=self.values.order)
        self.values.read(samples, index, values)
        self.transform.apply(values, samples, index)
        return values

    def raw_columns(self, samples: Index, index: Index) -> Floats:
        """Read a few variables, in any order, untransformed."""
        ascending, places = np.unique(index, return_inverse=True)
        values = np.empty((len(samples), len(ascending)), order=self.values.order)
        if values.size:
            self.values.read(samples, ascending, values)
        return values[:, places]

    def raw_columns_by_blocks(self, index: Index, runtime: Runtime) -> Floats:
        """Read a few variables of every sample, in a pass of its own if they are sparse."""
        if not self.values.is_sparse or not len(index):
            return self.raw_columns(self.samples, index)
        plan = self.subset(unique(index)).block_plan(runtime, dense=True)
        step = partial(self._raw_block, index)
        return np.concatenate(runtime.map_reduce("Reading traits", step, operator.iadd, plan))

    def _raw_block(self, index: Index, span: slice) -> list[Floats]:
        return [self.raw_columns(self.samples[span], index)]

    def columns(self, index: Index) -> Floats:
        """Read a few usable variables, in any order, standardised."""
        if not len(index):
            return np.empty((self.n, 0))
        ascending, places = np.unique(index, return_inverse=True)
        return self.subset(ascending).chunk(EVERYTHING).standardise()[:, places]

    def chunk(self, span: slice) -> Chunk:
        """Read a range of variables for all the samples, centred."""
        index = self.index[span]
        if self.known_stats is None or self.mismatch_error:
            block = self._dense_block(self.samples, index)
            values, stats = block.centred(self.missing, self._checksum_weights(EVERYTHING))
            self.check_claim(stats, span)
        else:
            stats = self.stats.take(span)
            values = stats.centre(self.read(self.samples, index))
        usable = stats.usable(self.missing)
        if not usable.all():
            values = _gathered(values, np.flatnonzero(usable), "usable")
            index = index[usable]
        return Chunk(values, 1 / stats.sd[usable], index, stats)

    def centred_block(self, span: slice) -> Floats:
        """Read a range of samples for all the variables, centred. See `ready_for_blocks`."""
        return self.stats.centre(self.read(self.samples[span], self.index))

    def standardised(self, span: slice) -> Floats:
        """Read a range of samples for all the variables, standardised and dense."""
        values = self.centred_block(span)
        return np.multiply(values, 1 / self.stats.sd, out=values)

    def block(self, samples: slice = EVERYTHING, variables: slice = EVERYTHING) -> "Block":
        chosen, index = self.samples[samples], self.index[variables]
        if not self.is_sparse:
            return self._dense_block(chosen, index)
        from rpc_cli.dataset.sparse_blocks import SparseBlock  # which imports scipy

        return SparseBlock(self.values.entries(chosen, index), chosen, index, self.transform)

    def _dense_block(self, samples: Index, index: Index) -> DenseBlock:
        return DenseBlock(partial(self.read, samples, index), samples, index)

    def check_claim(self, seen: ColumnStats, span: slice = EVERYTHING) -> None:
        """Raise an error if statistics that came from a Gram file differ from those of the data."""
        if self.mismatch_error:
            differs = seen.differs_from(self.stats.take(span))
            if differs.any():
                raise self.mismatch_error(int(self.index[span][differs.argmax()]))

    def verify(self, runtime: Runtime) -> None:
        """Check any statistics from a Gram file in a pass of their own, as `chunk` would."""
        if self.mismatch_error and len(self):
            self.check_claim(self.compute_stats(runtime))

    @property
    def bytes_per_variable(self) -> int:
        """The memory that each variable of a chunk takes."""
        may_have_missing = self.known_stats is None or self.stats.has_missing.any()
        return 8 * self.n * (CHUNK_COPIES if may_have_missing else 1)

    def chunk_plan(
        self,
        runtime: Runtime,
        purpose: str = "a chunk of variables",
        *,
        variable_bytes: int = 0,
        worker_bytes: int = 0,
        widest: int = WIDEST_CHUNK,
    ) -> Plan:
        """Plan a pass over ranges of variables, which needs these bytes besides the chunk."""
        return runtime.plan(
            purpose,
            count=len(self),
            widest=min(widest, _best_width(self.n)),
            item_bytes=self.bytes_per_variable + variable_bytes,
            worker_bytes=worker_bytes,
        )

    def block_plan(
        self,
        runtime: Runtime,
        purpose: str = "a block of samples",
        *,
        worker_bytes: int = 0,
        dense: bool = False,
    ) -> Plan:
        """Plan a pass over ranges of samples. A `dense` one writes out any zeros."""
        widest, item_bytes = _best_width(len(self)) // 2, 8 * len(self) * CHUNK_COPIES
        if self.values.is_sparse:
            entries = self.entries_per_sample()
            if not dense:  # a block must outweigh its results, which have a value for each variable
                widest, item_bytes = max(SPARSE_BLOCK, 8 * len(self)) // entries + 1, 0
                worker_bytes += SPARSE_RESULT_BYTES * len(self)
            item_bytes += ENTRY_BYTES * entries
        return runtime.plan(purpose, self.n, widest, item_bytes, worker_bytes)

    def entries_per_sample(self) -> int:
        """Return the mean number of sparse entries in the fullest run of samples."""
        counts = self.values.entry_counts(self.samples)
        totals = np.add.reduceat(counts, np.arange(0, self.n, FULLEST_RUN))
        return int(totals.max()) // min(self.n, FULLEST_RUN) + 1

    def compute_stats(self, runtime: Runtime) -> ColumnStats:
        """Compute the statistics in a pass of their own, along the longer side of the matrix."""
        if self.goes_by_blocks:
            plan = self.block_plan(runtime)
            return runtime.map_reduce(
                STATS_STAGE, self._stats_of_block, ColumnStats.with_more_samples, plan
            )
        parts = runtime.map_reduce(
            STATS_STAGE, self._stats_of_chunk, operator.iadd, self.chunk_plan(runtime)
        )
        return ColumnStats.side_by_side(parts)

    def sample_totals(self, runtime: Runtime) -> Floats:
        """Return each sample's total of finite values, or refuse a negative one."""
        stage = partial(runtime.map_reduce, "Library sizes", merge=operator.iadd)
        if self.goes_by_blocks:
            return np.concatenate(stage(self._totals_of_block, plan=self.block_plan(runtime)))
        return stage(self._totals_of_chunk, plan=self.chunk_plan(runtime))

    def _totals_of_block(self, span: slice) -> list[Floats]:
        return [self.block(span).library_sizes()]

    def _totals_of_chunk(self, span: slice) -> Floats:
        return self.block(variables=span).library_sizes()

    def products(
        self,
        vectors: Floats,
        runtime: Runtime,
        label: str = "Products",
        reduced: Callable[[Floats], Floats] = np.asarray,
    ) -> Floats:
        """Return X'v for each column v. `reduced` may shorten each row as soon as it is known."""
        row_bytes = 3 * 8 * vectors.shape[1]  # two results in flight, and a fraction of the total
        if self.goes_by_blocks:
            plan = self.block_plan(runtime, worker_bytes=row_bytes * len(self))
            of_block = partial(self._block_products, vectors)
            return reduced(runtime.map_reduce(label, of_block, operator.iadd, plan))
        plan = self.chunk_plan(runtime, variable_bytes=row_bytes)
        of_chunk = partial(self._chunk_products, vectors, reduced)
        return np.concatenate(runtime.map_reduce(label, of_chunk, operator.iadd, plan))

    def combinations(self, coefficients: Floats, runtime: Runtime) -> Floats:
        """Return Xb for each column b, from a pass over blocks of samples."""
        step = partial(self._block_combinations, coefficients)
        plan = self.block_plan(runtime)
        return np.concatenate(runtime.map_reduce("Products", step, operator.iadd, plan))

    def spooled(self, runtime: Runtime) -> "Variables":
        """Return a compact, dense copy, with the transform applied."""
        source = self.ready_for_chunks(runtime)
        plan = self.chunk_plan(runtime)
        spool = Spool(self.n, np.float64, runtime, len(self))
        spool.extend(source.read(self.samples, self.index[span]).T for span in plan.spans)
        values = GridValues(spool, False, places_in(self.samples), places_in(self.index))
        return replace(self, values=values, transform=Transform())

    def ready_for_chunks(self, runtime: Runtime) -> "Variables":
        """Store sparse values by variable, since each chunk would otherwise read all of them."""
        if not self.values.is_sparse or not len(self):
            return self
        from rpc_cli.matrix.sparse_values import by_variables

        return replace(self, values=by_variables(self.values, self.samples, self.index, runtime))

    def ready_for_blocks(self, runtime: Runtime) -> "Variables":
        """Apply any transform that needs all the samples, since a block has only some of them."""
        return self.spooled(runtime) if self.transform.compares_samples else self

    def _chunk_products(
        self, vectors: Floats, reduced: Callable[[Floats], Floats], span: slice
    ) -> list[Floats]:
        return [reduced(self.chunk(span).products(vectors).T)]

    def _block_products(self, vectors: Floats, span: slice) -> Floats:
        return self.block(span).products(self.stats, vectors[span])

    def _block_combinations(self, coefficients: Floats, span: slice) -> list[Floats]:
        return [self.block(span).combinations(self.stats, coefficients)]

    def _stats_of_chunk(self, span: slice) -> list[ColumnStats]:
        return [self.block(variables=span).stats(self.missing, self._checksum_weights(EVERYTHING))]

    def _stats_of_block(self, span: slice) -> ColumnStats:
        return self.block(span).stats(self.missing, self._checksum_weights(span))

    def _checksum_weights(self, span: slice) -> Floats | None:
        if not self.checksummed:
            return None
        return np.cos(np.arange(*span.indices(self.n)) ** 2.0)  # no two alike


def _gathered(values: Array, columns: Index, name: str) -> Array:
    """Copy values[:, columns] into the named buffer, without fresh pages or strided reads."""
    order = order_of(values)
    out = buffer(name, (len(values), len(columns)), values.dtype, order)
    run = as_slice(columns)
    # In any mode but "clip", take makes a temporary.
    if isinstance(run, slice):
        out[...] = values[:, run]
    elif order == "C":
        np.take(values, columns, axis=1, out=out, mode="clip")
    else:
        np.take(values.T, columns, axis=0, out=out.T, mode="clip")
    return out


def _best_width(height: int) -> int:
    """Choose the width of a chunk.

    Short chunks must have enough values to outweigh the calls on them. Tall ones must outweigh
    their height × height sums, and a read for each line where samples are stored in rows.
    """
    return min(max(8 * height, MIN_CHUNK_VALUES // max(height, 1)), WIDEST_CHUNK)
