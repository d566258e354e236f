"""Each target: what to run, what to compare it with, and the ratio or memory to stay within."""

import csv
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from benchmarks import atlas, data

Command = tuple[str, ...]
RPC = str(Path(sys.executable).parent / "rpc")
SINGLE = ("--precision", "single")
WAYS = ("rows", "columns")
A, B, C = (1000, 200_000), (120, 31_099), (200, 100_000)
ATLAS = (100_000, 10_000)


@dataclass(frozen=True)
class Check:
    work: str
    command: Command
    baseline: str = ""
    against: Sequence[Command] = ()  # their times add up
    ratio: float | None = None
    more_memory: int | None = None  # the bytes by which its peak may pass that of the baseline


@dataclass(frozen=True)
class Skipped:
    work: str
    reason: str


@dataclass(frozen=True)
class Files:
    """Makes each file once, in a folder that the caller removes."""

    folder: Path
    mice: Path | None = None  # the folder of a real study: mice.bed, .bim, .fam and .pheno

    def __call__(self, writer: Callable[..., None], shape: tuple[int, int], way: str) -> str:
        path = self.folder / f"{writer.__name__}-{shape[0]}-{shape[1]}-{way}"
        if not path.exists():
            writer(path, *shape, way)
        return str(path)


def screen(
    path: str, options: str = "", lam: str = "p/n", k: str = "100", response: str = "v0"
) -> Command:
    fixed = f"-r {response} -k {k} --threads 2 -q" + (f" --lambda {lam}" if lam else "")
    return (RPC, "screen", path, *fixed.split(), *options.split())


def refine(path: str) -> Command:
    return (RPC, "refine", path, "-r", "v0", "--threads", "2", "--memory", "512M", "-q")


def baseline(*arguments: object) -> Command:
    return (sys.executable, str(Path(__file__).parent / "baselines.py"), *map(str, arguments))


def target_a(files: Files) -> Iterator[Check]:
    limit = [baseline("limit", *A)]
    for way in WAYS:
        path, work = files(data.hdf5, A, way), f"1,000 × 200,000, samples in {way}"
        command = screen(path, "--memory 512M")
        yield Check(work, command, "limit", limit, 1.5)
        yield Check(
            "… --lambda auto", screen(path, "--memory 512M", lam="auto"), "A", [command], 1.2
        )
        yield Check("… -k all", screen(path, "--memory 512M", k="all"), "limit", limit, 3.0)
        yield Check("… --precision single", (*command, *SINGLE), "limit", limit, 1.15)


def a_script(files: Files) -> Iterator[Check]:
    """Apart from A, which the script's long rounds would leave with only one."""
    for way in WAYS:
        path, work = files(data.hdf5, A, way), f"1,000 × 200,000, samples in {way}"
        yield Check(work, screen(path, "--memory 512M"), "script", [baseline("script", path)], 0.35)


def plain_a(files: Files, options: str = "") -> Command:
    return screen(files(data.hdf5, A, "rows"), options)


def target_b(files: Files) -> Iterator[Check]:
    path = files(data.hdf5, B, "rows")
    yield Check("120 × 31,099", screen(path), "script", [baseline("script", path)], 0.8)


def target_c(files: Files) -> Iterator[Check]:
    parse = [baseline("parse_csv", files(data.text, C, "columns"))]
    for way in WAYS:
        work = f"200 × 100,000 text, samples in {way}"
        yield Check(work, screen(files(data.text, C, way)), "pyarrow parsing", parse, 2)


def target_d(files: Files) -> Iterator[Check]:
    wide, tall = (files(data.parquet, C, way) for way in WAYS)
    yield Check(
        "wide Parquet", screen(wide), "pandas loading", [baseline("pandas_parquet", wide)], 1
    )
    yield Check(
        "tall Parquet", screen(tall), "pyarrow loading", [baseline("arrow_parquet", tall)], 2.5
    )


def target_e(files: Files) -> Iterator[Check]:
    path = files(data.gzip_hdf5, A, "rows")
    against = [baseline("read_hdf5", path), plain_a(files)]
    yield Check("A, gzip, chunked by sample", screen(path), "h5py read + A", against, 1.3)


def target_f(files: Files) -> Iterator[Check]:
    command = screen(files(data.hdf5, (1000, 2_000_000), "rows"), "--memory 512M")
    yield Check("1,000 × 2,000,000", command, "A", [plain_a(files, "--memory 512M")], 11)


def target_g(files: Files) -> Iterator[Check]:
    responses = " ".join(f"-r v{number * 2000}" for number in range(1, 100))
    yield Check("A, 100 responses", plain_a(files, responses), "A", [plain_a(files)], 1.4)
    lambdas = "--lambda n*log(n)/p --lambda n/p"
    yield Check("A, three λ", plain_a(files, lambdas), "A", [plain_a(files)], 1.2)


def target_h(files: Files) -> Iterator[Check]:
    gram = files.folder / "a.gram"
    subprocess.run([RPC, "gram", files(data.hdf5, A, "rows"), "-o", gram, "-q"], check=True)
    yield Check("A, --gram", plain_a(files, f"--gram {gram}"), "A", [plain_a(files)], 0.5)


def target_i(files: Files) -> Iterator[Check]:
    path = files(data.hdf5, B, "rows")
    for method in ("fr", "bits"):
        command = screen(path, f"--method {method}", lam="", k="n")
        yield Check(
            f"B by {method.upper()}, k = n", command, "script", [baseline("script", path)], 2
        )


def target_j(files: Files) -> Iterator[Check]:
    for shape in ((5000, 50_000), (50_000, 2000)):
        command = screen(files(data.hdf5, shape, "rows"), "--memory 1G")
        work = "{:,} × {:,}".format(*shape)
        yield Check(work, command, "limit", [baseline("limit", *sorted(shape))], 1.8)
    command = (*screen(files(data.hdf5, (5000, 50_000), "rows"), "--memory 1G"), *SINGLE)
    limit = [baseline("limit", 5000, 50_000)]
    yield Check("5,000 × 50,000, --precision single", command, "limit", limit, 1.1)


def evidence(files: Files) -> Iterator[Check]:
    a, b = files(data.hdf5, A, "rows"), files(data.hdf5, B, "rows")
    everything = screen(a, "--memory 512M", k="all")
    lmm = screen(a, "--method lmm --memory 512M", lam="auto")
    yield Check("A by lmm", lmm, "A with -k all", [everything], 1.2)
    rare = screen(
        a,
        f"--method lmm --memory 512M --pheno {files(data.traits, A, 'rows')}",
        lam="auto",
        response="rare",
    )
    yield Check("A by lmm, 10% cases", rare, "A by lmm", [lmm], 1.3)
    marginal, sis = (screen(a, f"--method {name}", lam="") for name in ("marginal", "sis"))
    yield Check("A by marginal", marginal, "A by sis", [sis], 1.35)  # most is importing scipy
    yield Check("A, refine", refine(a), "A", [screen(a, "--memory 512M")], 3)
    yield Check("120 × 31,099, refine", refine(b), "script", [baseline("script", b)], 8)


def counts(files: Files) -> Iterator[Check]:
    shape = (1000, 60_000)
    path, traits = files(data.counts, shape, "columns"), files(data.traits, shape, "rows")
    options = f"--pheno {traits} --method marginal --memory 400M --transform"
    tmm, logcpm = (screen(path, f"{options} {x}", "", response="rare") for x in ("tmm", "logcpm"))
    yield Check("1,000 × 60,000 counts, marginal with tmm", tmm, "with logcpm", [logcpm], 4)


def sample_files(files: Files) -> Iterator[Check]:
    def command(n: int) -> Command:
        paths = sorted(map(str, Path(files(data.sample_files, (n, 60_000), "columns")).iterdir()))
        options = f"--stack --transform logcpm --memory 512M {' '.join(paths[1:])}"
        limited = (shutil.which("sh") or "sh", "-c", 'ulimit -n 1024 && exec "$@"', "sh")
        return (*limited, *screen(paths[0], options, response="@1"))

    yield Check("1,000 files of 60,000 genes", command(1000), "100 files", [command(100)], 12)


def screen_atlas(path: str, options: str = "", lam: str = "p") -> Command:
    return screen(path, f"--transform logcpm --memory 1700M {options}", lam, response=atlas.MARKER)


def sparse_atlas(files: Files) -> Iterator[Check]:
    path, limit = files(atlas.csr, ATLAS, "rows"), [baseline("limit", *sorted(ATLAS))]
    plain = screen_atlas(path)
    yield Check("100,000 × 10,000, sparse", plain, "limit", limit, 0.22)
    yield Check("… --lambda auto", screen_atlas(path, lam="auto"), "limit", limit, 0.42)
    for work, command, ratio in [
        ("… with a covariate of 40 donors", screen_atlas(path, "--covariate donor_id"), 1.3),
        ("… gzipped", screen_atlas(files(atlas.gzipped, ATLAS, "rows")), 1.5),
        ("… as CSC", screen_atlas(files(atlas.csc, ATLAS, "rows")), 1.5),
    ]:
        yield Check(work, command, "the atlas", [plain], ratio)


def atlas_script(files: Files) -> Iterator[Check]:
    path = files(atlas.csr, ATLAS, "rows")
    yield Check("the atlas", screen_atlas(path), "script", [baseline("sparse_script", path)], 1)


def atlas_donors(files: Files) -> Iterator[Check]:
    path = files(atlas.csr, ATLAS, "rows")
    options = "--subject donor_id --method marginal --transform tmm --memory 512M"
    command = screen(path, options, lam="", response="disease=case")
    yield Check("the atlas by donor", command, "anndata summing", [baseline("pseudobulk", path)], 1)


def atlas_growth(files: Files) -> Iterator[Check]:
    small, large = (screen_atlas(files(atlas.csr, (n, 2000), "rows")) for n in (100_000, 1_000_000))
    yield Check("1,000,000 × 2,000, sparse", large, "a tenth of it", [small], 10, 200 * 900_000)


def network(path: str, options: str = "--memory 512M") -> Command:
    return (RPC, "network", path, "--threads", "2", "-q", *options.split())


def whole_network(files: Files) -> Iterator[Check]:
    shape = (1000, 20_000)
    command, limit = network(files(data.hdf5, shape, "rows")), baseline("pairs_limit", *shape)
    yield Check("a network of 1,000 × 20,000", command, "limit", [limit], 1.2)


def network_script(files: Files) -> Iterator[Check]:
    path = files(data.hdf5, (1000, 20_000), "rows")
    script = [baseline("network_script", path)]
    yield Check("a network of 1,000 × 20,000", network(path), "script", script, 1)


def large_network(files: Files) -> Iterator[Check]:
    shape = (1000, 60_000)
    command, limit = network(files(data.hdf5, shape, "rows")), baseline("pairs_limit", *shape)
    yield Check("a network of 1,000 × 60,000", command, "limit", [limit], 0.85)


def partners(files: Files) -> Iterator[Check]:
    path = files(data.hdf5, A, "rows")
    command, everything = network(path, "-r v0 --memory 512M"), screen(path, k="all")
    yield Check("A, one gene's partners", command, "A with -k all", [everything], 1.2)


def atlas_network(files: Files) -> Iterator[Check]:
    path = files(atlas.csr, ATLAS, "rows")
    command = network(path, "--transform logcpm --lambda n --memory 2500M")
    yield Check("the atlas's network", command, "its screen", [screen_atlas(path, lam="n")], 2.5)


def models(files: Files) -> Iterator[Check]:
    plain = plain_a(files, "--memory 512M")
    yield Check("A, select with nested folds", (RPC, "select", *plain[2:]), "A", [plain], 3)


def plink(files: Files) -> Iterator[Check | Skipped]:
    command = screen(files(data.bed, A, "columns"), "--memory 512M")
    yield Check("A's shape as a .bed", command, "A", [plain_a(files, "--memory 512M")], 1.1)
    yield _against_gemma(files)


def _against_gemma(files: Files) -> Check | Skipped:
    work, gemma = "mice, HDL by lmm, one thread", shutil.which("gemma")
    if files.mice is None or not (files.mice / "mice.bed").exists():
        return Skipped(work, "give the folder of mice.bed as --mice or MICE")
    if gemma is None:
        return Skipped(work, "gemma is not installed")

    study, folder = files.mice / "mice", files.folder
    one_thread = (shutil.which("env") or "env", "OMP_NUM_THREADS=1", "OPENBLAS_NUM_THREADS=1")
    options = "-r HDL --covariate sex --method lmm -k all --threads 1 -q"
    ours = (*one_thread, RPC, "screen", f"{study}.bed", "--pheno", f"{study}.pheno")
    trait, covariates = _write_gemma_traits(study, folder)
    theirs = (*one_thread, gemma, "-bfile", str(study), "-p", trait, "-outdir", str(folder))
    kinship = (*theirs, "-gk", "2", "-o", "mice")
    lmm = (*theirs, "-lmm", "1", "-k", str(folder / "mice.sXX.txt"), "-c", covariates, "-o", "hdl")
    return Check(work, (*ours, *options.split()), "GEMMA -gk 2, -lmm 1", [kinship, lmm], 0.25)


def _write_gemma_traits(study: Path, folder: Path) -> tuple[str, str]:
    """HDL; and an intercept and sex. GEMMA takes them in the order of the .fam."""
    with open(f"{study}.pheno") as file:
        by_name = {row["IID"]: row for row in csv.DictReader(file, delimiter="\t")}
    rows = [by_name[line.split()[1]] for line in Path(f"{study}.fam").read_text().splitlines()]
    trait, covariates = folder / "hdl.txt", folder / "sex.txt"
    trait.write_text("".join(f"{row['HDL']}\n" for row in rows))
    covariates.write_text("".join(f"1 {int(row['sex'] == 'M')}\n" for row in rows))
    return str(trait), str(covariates)


def start_up(_: Files) -> Iterator[Check]:
    yield Check(
        "rpc --help", (RPC, "--help"), "import typer", [(sys.executable, "-c", "import typer")], 3
    )


_READERS = [
    (data.text, "rows"),
    (data.text, "columns"),
    (data.parquet, "columns"),
    (data.h5ad, "rows"),
]


def memory(files: Files) -> Iterator[Check]:
    """Each file's values take 1 GB as float64."""
    for writer, way in _READERS:
        command = screen(files(writer, (500, 250_000), way), "--memory 512M")
        yield Check(f"500 × 250,000 {writer.__name__}, samples in {way}", command)


def growth(files: Files) -> Iterator[Check]:
    for writer, way in [*_READERS, (data.parquet, "rows"), (data.gzip_hdf5, "rows")]:
        # The footer of a Parquet file with a column for each variable must be held whole.
        cap = "--memory 2G" if (writer, way) == (data.parquet, "rows") else "--memory 512M"
        small, large = (screen(files(writer, (200, p), way), cap) for p in (50_000, 500_000))
        work = f"200 × 500,000 {writer.__name__}, samples in {way}"
        yield Check(work, large, "a tenth of it", [small], 11)


def cluster(files: Files) -> Iterator[Check]:
    """For the model of cost. Each worker has one core."""
    path = files(data.hdf5, A, "columns")
    one_core = screen(path, "--threads 1")
    for workers in (1, 2):
        command = screen(path, f"--cluster local:{workers} --threads {workers}")
        yield Check(f"A on local:{workers}", command, "A on one thread", [one_core])


TARGETS: dict[str, Callable[[Files], Iterator[Check | Skipped]]] = {
    "A": target_a,
    "A-script": a_script,
    "B": target_b,
    "C": target_c,
    "D": target_d,
    "E": target_e,
    "F": target_f,
    "G": target_g,
    "H": target_h,
    "I": target_i,
    "J": target_j,
    "evidence": evidence,
    "counts": counts,
    "files": sample_files,
    "atlas": sparse_atlas,
    "atlas-script": atlas_script,
    "atlas-donors": atlas_donors,
    "atlas-growth": atlas_growth,
    "network": whole_network,
    "network-script": network_script,
    "network-large": large_network,
    "network-gene": partners,
    "network-atlas": atlas_network,
    "models": models,
    "plink": plink,
    "help": start_up,
    "memory": memory,
    "growth": growth,
    "cluster": cluster,
}
