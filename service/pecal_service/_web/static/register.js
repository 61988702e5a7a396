// Sends a vendor's sheet to the API, and tells how far it has come.
const form = document.getElementById("register");
const part = (id) => document.getElementById(id);
const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

function showProgress(text, share) {
  part("sending").hidden = false;
  part("sending-text").textContent = text;
  const bar = part("sending").querySelector("progress");
  if (share === undefined) bar.removeAttribute("value");
  else bar.value = share;
}

function item(...content) {
  const listed = document.createElement("li");
  listed.append(...content);
  return listed;
}

function batchLink(batch) {
  const link = document.createElement("a");
  link.href = `/?${new URLSearchParams({ batch })}#tubes`;
  link.textContent = batch;
  return item("Batch ", link);
}

function showStored({ tubes, new: added, updated, unchanged, batches, columns }) {
  const kinds = Object.entries({ new: added, updated, unchanged }).filter(([, count]) => count);
  const told = kinds.map(([kind, count]) => `${count.toLocaleString("en")} ${kind}`).join(", ");
  part("stored-text").textContent = `${counted(tubes, "tube")} registered: ${told}.`;
  const kept = columns.length ? [item(`Vendor's columns: ${columns.join(", ")}`)] : [];
  part("stored").querySelector("ul").replaceChildren(...batches.map(batchLink), ...kept);
  part("stored").hidden = false;
}

function showProblem(heading, detail) {
  part("refused-text").textContent = heading;
  part("refused").querySelector("p").textContent = detail;
  part("refused").hidden = false;
}

function showReply({ status, response }) {
  if (status >= 200 && status < 300 && response) return showStored(response);
  if (status === 401) return showProblem("Nothing was stored.", "Sign in first.");
  if (status < 500 && response?.detail) return showProblem("Nothing was stored.", response.detail);
  // A browser also refuses to read a file that was saved again after it was chosen.
  showProblem("The sheet may not have arrived.", "Choose it again and send it; that does no harm.");
}

form?.addEventListener("submit", (event) => {
  event.preventDefault();
  const button = form.querySelector("button");
  button.disabled = part("stored").hidden = part("refused").hidden = true;
  let clock;
  // Unlike fetch, this tells how much has been sent.
  const request = new XMLHttpRequest();
  request.responseType = "json";
  request.upload.onprogress = ({ loaded, total }) => showProgress("Sending the sheet", loaded / total);
  request.upload.onload = () => {
    let seconds = 0;
    showProgress("Checking and storing its rows");
    clock = setInterval(() => showProgress(`Checking and storing its rows, ${++seconds} s so far`), 1000);
  };
  request.onloadend = () => {
    clearInterval(clock);
    part("sending").hidden = true;
    button.disabled = false;
    // So that a corrected sheet is read afresh.
    form.elements.file.value = "";
    showReply(request);
  };
  showProgress("Sending the sheet", 0);
  request.open("POST", form.action);
  request.send(new FormData(form));
});
