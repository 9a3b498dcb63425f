"""Results folders written straight to the documented format, for the tests of what reads them."""

import html
import json
import re

import nibabel as nib
import numpy as np
import pandas as pd
from PIL import Image
from scipy import special

from waldmap.base.files import json_bytes, write_bytes
from waldmap.base.status import Status
from waldmap.base.tsv import tsv_text
from waldmap.config.settings import Figures
from waldmap.figures.drawing import draw_figures
from waldmap.report.document import render_report
from waldmap.results import names
from waldmap.results.maps import nifti_gz
from waldmap.results.reader import open_results

SHAPE = (21, 26, 18)
RAS = nib.affines.from_matvec(np.eye(3) * 4, [-40, -60, -20])
HOT, COLD = (-24, 20, 28), (20, -40, -4)  # left, front and top; right, back and bottom
SUBJECTS = 12


def world(shape, affine):
    return nib.affines.apply_affine(affine, np.moveaxis(np.indices(shape), 0, -1))


def two_spots(shape=SHAPE, affine=RAS):
    """Lesion counts, and a statistic that is 6 round HOT and -3 round COLD, on any grid."""
    points = world(shape, affine)
    hot, cold = (np.linalg.norm(points - centre, axis=-1) <= 7 for centre in (HOT, COLD))
    inside = (np.abs(points - (0, -10, 14)) < (36, 44, 30)).all(axis=-1)
    return inside * 3 + hot * 3, inside * 0.25 + hot * 5.75 - cold * 3.25


def image(volume, affine, code=2):
    made = nib.Nifti1Image(np.asarray(volume), affine)
    made.set_sform(affine, code)
    made.set_qform(None, 0)
    made.header.set_xyzt_units("mm")
    return made


def fabricate(folder, count=None, terms=None, affine=RAS, *, code=2, logps=None, **summary):
    """``terms`` maps a label to its t*, or to (name, t*); ``logps`` to more maps by statistic."""
    if count is None:
        count, tstar = two_spots()
        terms = {"dose": tstar} if terms is None else terms
    mask = count > 0
    (folder / "maps").mkdir(parents=True)
    (folder / "tables").mkdir()

    def save(name, volume, dtype=np.float32):
        image(np.asarray(volume, dtype), affine, code).to_filename(folder / name)

    save(names.LESION_COUNT, count, np.int16)
    save(names.MASK, mask, np.uint8)
    save(names.STATUS, mask, np.uint8)
    rng = np.random.default_rng(0)
    ids = summary.pop("ids", [f"s{number}" for number in range(SUBJECTS)])
    volumes = summary.pop("volumes", np.linspace(900, 2000, SUBJECTS))
    outside = summary.pop("outside", np.zeros(SUBJECTS))
    tables = {
        "subjects": pd.DataFrame(
            {"id": ids, "lesion_mm3": volumes, "outside_mask_fraction": outside}
        ),
        "design": pd.DataFrame({"id": ids}),
        "excluded": pd.DataFrame(summary.pop("left_out", []), columns=["subject", "row", "reason"]),
    }
    about = {}
    side = {"greater": 1, "less": -1}.get(summary.get("inference", {}).get("alternative"), 0)
    for label, term in {"Intercept": -1.0 * mask, **terms}.items():
        name, tstar = term if isinstance(term, tuple) else (label, term)
        logp = -special.log_ndtr(-side * tstar if side else -np.abs(tstar)) / np.log(10)
        logp -= np.log10(2) * (not side)
        maps = {"effect": tstar / 10, "t": 0.9 * tstar, "tstar": tstar, "logp": logp}
        maps |= {"logpFDR": np.maximum(logp - 2, 0), **(logps or {}).get(label, {})}
        for stat, volume in maps.items():
            save(names.statmap(label, stat), volume)
        kind = "intercept" if label == "Intercept" else "term"
        about[label] = {"name": name, "kind": kind, "weights": [], "statistics": list(maps)}
        if "logpFWE" in maps:
            about[label] |= {"permutations": summary.get("permutations", 199)}
            about[label] |= {"failed_permutation_fits": 0}
        tables["design"][name] = 1.0 if kind == "intercept" else rng.normal(size=SUBJECTS)
        clusters = _clusters(np.where(side * tstar < 0, 0, tstar), count, affine, name)
        if "logpFWE" in maps:
            clusters["pFWE"] = 10.0 ** -np.max(maps["logpFWE"])
        tables[names.cluster_table_name(label)] = clusters
        tables[names.term_table_name(label, "peaks")] = clusters.assign(peak=1)
    for name, table in tables.items():
        (folder / names.table(name)).write_text(tsv_text(table), encoding="utf-8")
    inference = {"alpha": 0.05, "fdr": "bh", "cluster_p": 0.01, "connectivity": 26, "seed": 0}
    inference |= {"permutations": 0, "bootstrap": 0, "blocks": None, "likelihood_root": False}
    config = {"formula": " + ".join(term["name"] for term in about.values()), "mask": None}
    config |= {"link": "probit", "estimator": "mean", "min_lesions": 1, "threshold": None}
    config |= {"subjects": "s.tsv", "images": "i.nii", "output": "out"}
    config |= {"resample": "never", "inference": inference | summary.pop("inference", {})}
    voxels = {Status.FITTED: int(mask.sum()), Status.NO_LESION: int((~mask).sum())}
    content = {
        "format_version": 1,
        "subjects": SUBJECTS,
        "excluded": len(tables["excluded"]),
        "voxels": int(mask.sum()),
        "configurations": 2,
        "not_converged": 0,
        "separated": 0,
        "status": {s.name.lower(): {"code": s, "voxels": voxels.get(s, 0)} for s in Status},
        "terms": about,
        "tables": {
            name: {"text_columns": list(table.select_dtypes(exclude="number"))}
            for name, table in tables.items()
        },
        "id_column": "id",
        "oriented": code != 0,
        "nan_voxels": 0,
        "warnings": [],
        "config": config | summary.pop("config", {}),
        "versions": {"waldmap": "0.0"},
        "inputs": {},
    }
    (folder / names.SUMMARY).write_text(json.dumps(content | summary))
    return open_results(folder)


def _clusters(tstar, count, affine, region):
    """One row per sign that passes the threshold."""
    rows = []
    for sign, signed in [("positive", np.nan_to_num(tstar)), ("negative", -np.nan_to_num(tstar))]:
        if size := int((signed > 2.58).sum()):
            peak = tuple(np.median(np.argwhere(signed == signed.max()), axis=0).astype(int))
            position = nib.affines.apply_affine(affine, peak)
            p = 2 * special.ndtr(-signed[peak])
            row = [len(rows) + 1, sign, size, size * 64.0, size * 1.0, *position]
            rows.append([*row, tstar[peak], count[peak], p, min(100 * p, 1), region])
    columns = "cluster sign voxels volume_mm3 mass x y z tstar lesions p pFDR region"
    return pd.DataFrame(rows, columns=columns.split())


def store(results, folder):
    """Write what `fit_images` returned as the workflow would."""
    images = {names.LESION_COUNT: results.lesion_count, names.MASK: results.mask}
    images[names.STATUS] = results.status
    for term in results.terms:
        images |= {names.statmap(term, s): results.image(term, s) for s in results.statistics(term)}
    images[names.MINORITY_COUNT] = results.minority_count
    for label in results.summary["predictions"]:
        images[names.statmap(label, "probability", "prediction")] = results.prediction(label)
    for label in results.summary["comparisons"]:
        for stat in names.COMPARISONS:
            images[names.statmap(label, stat, "comparison")] = results.comparison(label, stat)
    for name, made in images.items():
        write_bytes(folder / name, nifti_gz(made))
    for name in results.summary["tables"]:
        write_bytes(folder / names.table(name), tsv_text(results.table(name)).encode())
    write_bytes(folder / names.SUMMARY, json_bytes(results.summary))


def write_figures(folder, background=None, **settings):
    files = dict(draw_figures(open_results(folder), Figures(**settings), background))
    for name, content in files.items():
        write_bytes(folder / name, content)
    return files


def write_report(folder, **settings):
    """Draw the figures and the report, and return the report's words."""
    write_figures(folder, **settings)
    page = render_report(open_results(folder), folder, Figures(**settings))
    write_bytes(folder / names.REPORT, page)
    body = re.sub(r"<(script|style).*?</\1>", "", page.decode(), flags=re.DOTALL)
    return " ".join(html.unescape(re.sub("<[^>]*>", "", re.sub("</(td|li)>", " ", body))).split())


def warm_and_cool(picture):
    """Where a picture, or its file, has positive and negative colours, faded or not."""
    picture = picture if isinstance(picture, Image.Image) else Image.open(picture)
    red, _, blue = np.moveaxis(np.asarray(picture.convert("RGB"), int), -1, 0)
    return red - blue > 40, blue - red > 40


def centre(marked):
    """The middle of the marked pixels, as shares of the width and height from the top left."""
    assert marked.any()
    return ((np.argwhere(marked).mean(axis=0) + 0.5) / marked.shape)[::-1]
