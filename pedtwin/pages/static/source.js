// Gets the parts of the data, from the file itself or from the server. `parts.py` writes them.

const EMBEDDED = byId("parts") && JSON.parse(byId("parts").textContent);
const IS_SERVED = !EMBEDDED;
const NEWLINE = 10;
const partCache = new Map();

async function unpack(bytes) {
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  const content = new Uint8Array(await new Response(stream).arrayBuffer());
  const planes = content.subarray(content.indexOf(NEWLINE) + 1);
  function array([offset, length, width, scale]) {
    return Array.from({ length }, (_, place) => {
      let code = 0;
      for (let plane = width - 1; plane >= 0; plane--) code = 256 * code + planes[offset + plane * length + place];
      return code ? (code - 1) / scale : null;
    });
  }
  const outline = new TextDecoder().decode(content.subarray(0, content.length - planes.length));
  if (!planes.length) return JSON.parse(outline);
  return JSON.parse(outline, (_, value) => (value?.$array ? array(value.$array) : value));
}

async function request(path, options) {
  const reply = await fetch(`api/${path}`, options).catch(() => {
    throw new Error("The server does not answer. Start pedtwin review again; what you typed is kept.");
  });
  if (reply.ok) return reply;
  const answer = await reply.json().catch(() => ({ error: `The server failed (${reply.status}); its terminal says why.` }));
  throw Object.assign(new Error(answer.error), { status: reply.status, questions: answer.questions });
}

async function fetchPart(name, isUrgent) {
  if (EMBEDDED) {
    return Object.hasOwn(EMBEDDED, name) ? unpack(Uint8Array.from(atob(EMBEDDED[name]), (byte) => byte.charCodeAt(0))) : null;
  }
  const path = ["session", "findings"].includes(name) ? name : `part?${new URLSearchParams({ name })}${isUrgent ? "&now" : ""}`;
  return unpack(await (await request(path)).arrayBuffer());
}

// Returns null for a part that an offline file had no room for. The server waits a few seconds for
// figures that allow for the last verdict, unless the part `isUrgent`.
function part(name, isUrgent = false) {
  if (!partCache.has(name)) partCache.set(name, fetchPart(name, isUrgent));
  return partCache.get(name);
}

async function post(action, body) {
  const signed = JSON.stringify({ ...body, author: byId("author").value || null });
  return (await request(action, { method: "POST", headers: { "Content-Type": "application/json" }, body: signed })).json();
}

// Values that last through a reload. A browser may refuse to save anything.
function readSaved(key, storage = "sessionStorage") {
  try {
    return JSON.parse(window[storage].getItem(`pedtwin ${location.pathname} ${key}`));
  } catch {
    return null;
  }
}

function save(key, value, storage = "sessionStorage") {
  try {
    window[storage].setItem(`pedtwin ${location.pathname} ${key}`, JSON.stringify(value));
  } catch {
    // The page works without it.
  }
}
