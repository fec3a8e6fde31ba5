"""Start the service, fit the example over HTTP, show what it found, and stop."""

import csv
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import httpx

TABLE = Path(__file__).with_name("breast_cancer.csv")


def show(http: httpx.Client) -> None:
    print(f"\nPOST /jobs with {TABLE.name}")
    fields = {"label": "diagnosis", "positive": "malignant", "name": "tumours", "cv": "5"}
    with TABLE.open("rb") as table:
        reply = http.post(
            "/jobs", data=fields, files={"data": table}, headers={"Prefer": "wait=300"}
        )
    if reply.raise_for_status().json()["status"] != "succeeded":
        sys.exit(f"The job did not succeed: {reply.text}")
    model = http.get("/models/tumours").raise_for_status().json()
    print(
        f"  {model['n_samples']} rows and {model['n_features']} features, fitted in "
        f"{model['fit_seconds']:.2f} s; cross-validated AUC {model['cv']['auc']:.3f}"
    )

    print("\nGET /models/tumours/selection")
    selection = http.get("/models/tumours/selection").raise_for_status().json()
    print(f"  {'selected feature':26}{'probability':>11}{'effect':>10}  95% interval")
    for found in selection["features"]:
        print(
            f"  {found['name']:26}{found['inclusion_probability']:11.3f}{found['mean']:10.3g}"
            f"  {found['lower']:.3g} to {found['upper']:.3g}"
        )
    for group in selection["credible_sets"]:
        print(f"  With probability {group['coverage']:.2f}, one of: {', '.join(group['features'])}")

    print("\nPOST /models/tumours/predict")
    with TABLE.open(newline="") as table:
        rows = list(csv.DictReader(table))[18:22]
    instances = [{k: float(v) for k, v in row.items() if k != "diagnosis"} for row in rows]
    reply = http.post("/models/tumours/predict", json={"instances": instances})
    result = reply.raise_for_status().json()
    for row, chance, label in zip(rows, result["probabilities"], result["labels"], strict=True):
        print(f"  P(malignant) = {chance:.3f}: predicted {label}, diagnosed {row['diagnosis']}")


def main() -> None:
    print("Starting the service. The first start compiles for about a minute.", flush=True)
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as log:
        command = [sys.executable, "-m", "slabserve", "serve", "--port", "0", "--data-dir", folder]
        # The demo's service is its own, whatever the shell has set up for another.
        env = {k: v for k, v in os.environ.items() if not k.startswith("SLABSERVE_")}
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=log, text=True, env=env
        ) as service:
            try:
                ready = next((line for line in service.stdout if "is ready at" in line), None)
                if ready is None:
                    log.seek(0)
                    sys.exit(log.read())
                print(ready, end="")
                with httpx.Client(base_url=ready.split()[-1], timeout=330, trust_env=False) as http:
                    show(http)
            finally:
                service.terminate()
    print("\nStopped. To keep a service running: .venv/bin/slabserve serve")


if __name__ == "__main__":
    main()
