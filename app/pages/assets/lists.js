// The lists of models and jobs, and the key that may be needed to see them.

const PAGE = 10;
const when = (time) =>
  new Date(time).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });

const actions = (...buttons) => element("div", { className: "row" }, ...buttons);

function modelActions(model, text = "Report", className = "") {
  const features = `models/${model.id}/features?format=csv&limit=1000000`;
  const row = actions(
    reportOpener(model.id, text, className),
    button("Predict", async () => offerPrediction(model)),
    button("Save report", () => save(`models/${model.id}/report`, `${stemOf(model)}-report.html`)),
    button("CSV", () => save(features, `${stemOf(model)}-features.csv`, UTF8_MARK)),
    button("Delete", async () => askToDelete(model, row)),
  );
  return row;
}

function askToDelete(model, row) {
  const keep = button("Keep it", async () => question.replaceWith(row));
  const remove = async (click) => {
    if (click.detail > 1) return; // the second half of a double click on "Delete"
    await call("DELETE", `models/${model.id}`);
    if (byId("outcome").dataset.model === model.id) byId("outcome").replaceChildren();
    if (predictor?.id === model.id) predictForm.hidden = true;
    await refresh();
  };
  const question = actions(button("Delete for good", remove, "danger"), keep);
  row.replaceWith(question);
  keep.focus();
}

function modelCells(model) {
  return [
    titleOf(model),
    model.n_samples.toLocaleString(),
    model.n_features.toLocaleString(),
    when(model.created_at),
    modelActions(model),
  ];
}

function cancelButton(id) {
  return button("Cancel", () => call("POST", `jobs/${id}/cancel`).then(refresh));
}

function jobCells(job) {
  const state = element("span", { className: `state ${job.status}` }, job.status);
  const detail = job.error && job.status === "failed" ? `: ${job.error.detail}` : "";
  const again = button("Fit again", () => fitAgain(job.dataset));
  const report = job.model ? [reportOpener(job.model, "Report")] : [];
  const offered = job.finished_at ? actions(again, ...report) : cancelButton(job.id);
  return [job.id, element("span", {}, state, detail), when(job.created_at), offered];
}

function list(name, cells) {
  const part = (selector) => byId(name).querySelector(selector);
  const titles = [...part("thead tr").cells].map((cell) => cell.textContent);
  let offset = 0;
  let drawn = null;
  const row = (entry) => tableRow(cells(entry), titles);

  async function load() {
    const page = await call("GET", `${name}?limit=${PAGE}&offset=${offset}`);
    const entries = page[name];
    if (offset && !entries.length) { // the last of this page was deleted
      offset -= PAGE;
      return load();
    }
    // Rows are replaced only on a change of state, so that no click or focus is lost.
    const state = JSON.stringify(entries.map((entry) => [entry.id, entry.status]));
    if (state !== drawn) part("tbody").replaceChildren(...entries.map(row));
    drawn = state;
    entries.forEach((entry, at) => {
      if (entry.status !== "running") return;
      const text = `running, ${Math.floor(100 * entry.progress)}%`;
      part("tbody").rows[at].querySelector(".state").textContent = text;
    });
    part("table").hidden = !entries.length;
    part(".newer").hidden = !offset;
    part(".older").hidden = offset + PAGE >= page.total;
    const range = `${offset + 1} to ${offset + entries.length} of ${page.total}`;
    part(".count").textContent = !page.total ? "None yet." : page.total > PAGE ? range : "";
    return entries;
  }

  for (const [selector, step] of [[".newer", -PAGE], [".older", PAGE]]) {
    part(selector).onclick = () => {
      offset = Math.max(offset + step, 0);
      refresh();
    };
  }
  return load;
}

const loadJobs = list("jobs", jobCells);
const loadModels = list("models", modelCells);
let nextRefresh;

function unlock(open) {
  byId("workspace").hidden = byId("forget").hidden = !open;
  byId("key-form").hidden = open;
}

async function refresh() {
  if (hasKeys && !keyStore.slabserveKey) return unlock(false);
  let seconds = 15;
  try {
    const jobs = await loadJobs();
    await loadModels();
    if (jobs.some((job) => !job.finished_at)) seconds = 1;
    if (hasKeys) unlock(Boolean(keyStore.slabserveKey));
    showTrouble("");
  } catch (error) {
    showTrouble(error.status === 401 ? "That key was not accepted." : error.message);
    if (hasKeys && [401, 403].includes(error.status)) delete keyStore.slabserveKey;
    seconds = hasKeys && !keyStore.slabserveKey ? 0 : 3;
  }
  clearTimeout(nextRefresh);
  nextRefresh = setTimeout(refresh, 1000 * seconds);
}

if (hasKeys) {
  byId("key-form").onsubmit = (event) => {
    event.preventDefault();
    keyStore.slabserveKey = byId("key").value.trim();
    byId("key").value = "";
    refresh();
  };
  byId("forget").onclick = () => {
    delete keyStore.slabserveKey;
    location.reload();
  };
}
refresh();
