// Operators' forms call the API, so pages and scripts share its checks and its log.
import { refresh } from "./live.js";

// People think in per cent, and the API takes fractions. Several figures make a list.
function fractions(typed) {
  const values = typed.trim().split(/,?\s+/).map((figure) => Number((figure / 100).toPrecision(12)));
  return values.length > 1 ? values : values[0];
}

function valueOf(field) {
  if (field.value === "") return null;
  if ("percent" in field.dataset) return fractions(field.value);
  if ("utc" in field.dataset) return new Date(`${field.value}Z`).toISOString();
  return "number" in field.dataset ? Number(field.value) : field.value;
}

async function call(method, address, fields) {
  try {
    const reply = await fetch(address, {
      method,
      headers: { "Content-Type": "application/json" },
      body: fields.length || method === "DELETE" ? JSON.stringify(Object.fromEntries(fields)) : "null",
    });
    if (reply.status === 401) return { problem: "Sign in first." };
    const answer = await reply.json();
    return reply.ok ? { answer } : { problem: answer.detail };
  } catch {
    return { problem: "The server did not answer. Look at the log before you send this again." };
  }
}

async function send(form) {
  const named = [...form.querySelectorAll("[name]")];
  const inPath = named.find((field) => "inPath" in field.dataset);
  const fields = named.filter((field) => field !== inPath).map((field) => [field.name, valueOf(field)]);
  if (form.dataset.preview) {
    const { answer, problem } = await call("POST", form.dataset.preview, fields);
    if (problem) return { problem };
    if (answer.tubes && !confirm(`${answer.message} Go on?`)) return {};
  }
  const address = inPath ? `${form.action}/${encodeURIComponent(inPath.value.trim())}` : form.action;
  return call(form.dataset.method, address, fields);
}

document.addEventListener("submit", async (event) => {
  const form = event.target;
  if (!form.dataset.method) return;
  event.preventDefault();
  const button = form.querySelector("button");
  button.disabled = true;
  const { answer, problem } = await send(form);
  form.querySelector(".form-error").textContent = problem ?? "";
  if (answer && "opensTube" in form.dataset) {
    location.assign(`/pmts/${encodeURIComponent(answer.pmt)}`);
  } else if (answer) {
    await refresh();
    form.reset();
  }
  button.disabled = false;
});
