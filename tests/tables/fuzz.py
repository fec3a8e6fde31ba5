"""Coverage-guided fuzzing of the parsers that are our own. It needs the extra `fuzz`.

    python -m tests.tables.fuzz {files,instances,model} -max_total_time=60

A fault is anything but a sound result or a SlabserveError. Keep each one in test_finds.py.
"""

import hashlib
import re
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from random import Random

import orjson

SEPARATOR = b"\n=====\n"  # between the files of one study
NAMES = ["", "x.psam", "x.pvar", "barcodes.tsv", "features.tsv"]
LABELS = [None, "y", "status"]


def files(content):
    """The first byte holds options. Then come the labels, the covariates and the data's files."""
    from core.tables.options import FormatOptions, Limits, ReadOptions
    from core.tables.predicting.files import read_prediction
    from core.tables.schema import Schema
    from core.tables.study.training import read_training

    flags, parts = content[0] if content else 0, content[1:].split(SEPARATOR)
    limits = Limits(decompressed_bytes=10**6, rows=1000, columns=1000, cells=10**5)
    options = ReadOptions(
        transpose=bool(flags & 1),
        label=[*LABELS, None][flags >> 1 & 3],
        missing="indicator" if flags & 8 else "drop" if flags & 16 else "mean",
        categorical=["age"] if flags & 32 else [],
        ignore=["dose"] if flags & 64 else [],
    )
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, str(i)) for i in range(len(parts))]
        for path, part in zip(paths, parts, strict=True):
            path.write_bytes(part)
        if len(parts) < 3:
            return
        labels, covariates = (it if it.stat().st_size else None for it in paths[:2])
        names = [NAMES[0], *(NAMES[1:3] if flags & 128 else NAMES[3:])]
        data = list(zip(names, paths[2:], strict=False))
        table = read_training(data, options, limits, labels=labels, covariates=covariates)
        assert table.matrix.shape == (len(table.labels), table.schema.n_features)
        try:
            schema = Schema.from_json(orjson.loads(orjson.dumps(table.schema.to_json())))
        except Exception as fault:
            raise AssertionError("The schema would not open again.") from fault
        form = FormatOptions(transpose=options.transpose)
        inputs = read_prediction(data, schema, form, limits, covariates=covariates)
        assert inputs.matrix.shape[1] == schema.n_features
        assert inputs.ids is None or len(inputs.ids) == inputs.matrix.shape[0]


def instances(content):
    """A schema and instances, as one JSON list."""
    from core.tables.predicting.instances import instance_ids, read_instances
    from core.tables.schema import Schema

    try:
        stored, rows = orjson.loads(content)
    except (ValueError, TypeError):
        return
    schema = Schema.from_json(stored)
    if schema.n_features < 1000 and isinstance(rows, list):
        assert read_instances(rows, schema, absent="mean").matrix.shape[1] == schema.n_features
        instance_ids(rows, schema, None)


def model(content):
    """An export without its digest, which an attacker can work out as well as we can."""
    from core.inference.posterior.predictive import Predictor
    from core.store import record
    from core.tables.predicting.instances import read_instances

    stored = record.decode(content + hashlib.sha256(content).digest())
    orjson.dumps(stored.summary())
    inputs = read_instances([stored.schema.example()], stored.schema)
    Predictor(stored.posterior).predict(inputs.matrix, offset=inputs.offset, interval=0.9)


def study(*data, flags=0, labels="", covariates=""):
    parts = (it.encode() if isinstance(it, str) else it for it in (labels, covariates, *data))
    return bytes([flags]) + SEPARATOR.join(parts)


def seeds(target):
    from tests.tables import genotypes
    from tests.tables import other_programs as it
    from tests.tables.formats.test_damage import INTACT
    from tests.tables.test_schema import VERSION_2
    from tests.tables.writers import FRAME, NAMES, X, saved

    if target == "model":
        exports = Path(__file__).parents[1].glob("service/formats/**/*.slab")
        return [path.read_bytes()[:-32] for path in exports]
    if target == "instances":
        rows = ([["a", 1.5, 0]], [{"site": "b", "dose": "-999", "sample": 7}], [[0, 1, 0, 0, 2]])
        return [orjson.dumps([VERSION_2, each]) for each in rows]
    named = FRAME[NAMES].set_axis(it.IDS)
    bed, pgen = genotypes.bed_set(), genotypes.pgen_set()
    joined = (it.GCT, it.GEO, it.TRAW, it.FEATURE_COUNTS, it.r_file("rds", named, compression=None))
    joined += (saved(named.reset_index().to_feather), it.tar(it.TEN_X, "w"), named.to_csv())
    return [
        *(study(content, labels="0\n1\n" * 3) for content in INTACT[:8]),
        *(study(content, labels=it.SHEET) for content in joined),
        *(study(content, flags=4) for content in (it.ARFF, it.SPARSE_ARFF, it.GCT_3, it.GEO)),
        study(
            named.T.to_csv(), flags=9, labels=it.SHEET, covariates=named.add_prefix("c").to_csv()
        ),
        study(FRAME.to_csv(sep=";", decimal=","), flags=98),
        study(it.GCT, it.CLS),
        study(
            *(it.TEN_X[name] for name in ("matrix.mtx", "barcodes.tsv", "features.tsv")),
            labels=it.SHEET,
        ),
        study(it.r_matrix(X, it.IDS, NAMES), labels=it.CLS),
        study(bed["x.bed"], bed["x.fam"], bed["x.bim"], flags=128),
        study(pgen["x.pgen"], pgen["x.psam"], pgen["x.pvar"], flags=128),
        study(genotypes.vcf(), labels="0\n1\n0\n1\n1\n"),
        study("FID IID PAT MAT SEX PHENOTYPE rs1_A\nF a 0 0 1 1 0\nF b 0 0 2 2 1\n"),
    ]


CELLS = [
    "",
    "NA",
    "0",
    "-1",
    "1e999",
    "inf",
    "1,5",
    "²",
    "9" * 5000,
    '"',
    "'",
    "#",
    "a",
    "s-0",
    "\n",
]
VALUES = [None, True, 0, -1, 2**31, 2**63, 1e308, -1e308, 1e-320, "", "a", [], {}, [0], [[]], ["a"]]


def changed_text(content, random):
    """Bytes alone seldom make a file that gets past its header, so change whole cells or lines."""
    pieces = re.split(rb"([\n])" if random.random() < 0.4 else rb"([\n\t,; ])", content[1:])
    at = random.randrange(0, len(pieces), 2)
    others = [b"", random.choice(CELLS).encode(), random.choice(pieces[::2])]
    pieces[at : at + random.randint(1, 2)] = random.choices(others, (1, 3, 2))
    return content[:1] + b"".join(pieces)


def changed_json(value, random):
    if isinstance(value, list | dict) and value and random.random() < 0.9:
        key = random.choice(list(value) if isinstance(value, dict) else range(len(value)))
        if random.random() < 0.1:
            del value[key]
        else:
            value[key] = changed_json(value[key], random)
        return value
    return random.choice(VALUES)


def changed_model(content, random):
    end = 20 + int.from_bytes(content[12:20], "little")
    header, arrays = orjson.loads(content[20:end]), bytearray(content[end:])
    if random.random() < 0.3:
        at = random.randrange(0, len(arrays), 4)
        arrays[at : at + 8] = random.choice([b"\xff", b"\x7f", b"\0", b"\xfe"]) * len(
            arrays[at : at + 8]
        )
    else:
        header = changed_json(header, random)
    text = orjson.dumps(header)
    return content[:12] + len(text).to_bytes(8, "little") + text + arrays


def main(target, *flags):
    import atheris

    from core.errors import SlabserveError

    with tempfile.TemporaryDirectory() as corpus:
        with atheris.instrument_imports(include=["core"], enable_loader_override=False):
            run, change = {
                "files": (files, changed_text),
                "instances": (
                    instances,
                    lambda it, random: orjson.dumps(changed_json(orjson.loads(it), random)),
                ),
                "model": (model, changed_model),
            }[target]
            for i, seed in enumerate(seeds(target)):
                Path(corpus, str(i)).write_bytes(seed)
                run(seed)  # which imports its reader

        def attempt(content):
            with suppress(SlabserveError):
                run(content)

        def mutate(content, most, seed):
            random = Random(seed)
            with suppress(ValueError):  # no longer JSON
                if random.random() < 0.7:
                    return change(content, random)[:most]
            return atheris.Mutate(content, most)

        atheris.Setup(
            [sys.argv[0], "-max_len=65536", *flags, corpus], attempt, custom_mutator=mutate
        )
        atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
