// The queue's state, with a tile for each process that runs jobs.
import { element, figure } from "./dom.js";
import * as format from "./format.js";

/** @param {QueueState["workers"][number]} worker */
function workerTile({ name, slots, running, memory_bytes: budget, claimed_bytes: claimed }) {
  return figure(name === "local" ? "Workers here" : `Workers on ${name}`, `${running} of ${slots} busy`,
    budget ? `${format.bytes(claimed ?? 0)} of ${format.bytes(budget)} claimed` : undefined);
}

/** @param {QueueState} queue */
export function queuePanel(queue) {
  return element("dl", { className: "figures card", ariaLabel: "The queue" },
    figure("Running", format.count(queue.running)),
    figure("Queued", format.count(queue.queued)),
    queue.broker === "disconnected" && figure("Broker", "Unreachable", "Remote workers wait until it is back"),
    ...queue.workers.map(workerTile),
    !queue.workers.length && figure("Workers", "None", "Jobs wait until there is one"));
}
