// The lists of models and jobs, and the key that may be needed to see them.

const PAGE = 10;
const when = (time) =>
  new Date(time).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });

function modelCells(model) {
  return [
    model.name ? `${model.name}:${model.version}` : model.id,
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
  const action = job.finished_at ? job.model && reportOpener(job.model, "Report") : cancelButton(job.id);
  return [job.id, element("span", {}, state, detail), when(job.created_at), action ?? ""];
}

function list(name, cells) {
  const part = (selector) => byId(name).querySelector(selector);
  const titles = [...part("thead tr").cells].map((cell) => cell.textContent);
  let offset = 0;
  let drawn = null;

  function row(entry) {
    const made = element("tr");
    cells(entry).forEach((content, at) => {
      made.append(element(at ? "td" : "th", {}, content));
      made.lastChild.dataset.title = titles[at];
    });
    return made;
  }

  async function load() {
    const page = await call("GET", `${name}?limit=${PAGE}&offset=${offset}`);
    const entries = page[name];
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
