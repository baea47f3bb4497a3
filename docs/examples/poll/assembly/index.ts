// A poll. The parameters are its choices, such as `tea,coffee`. A message is a choice, and each key votes once.

import { bytes, emit, get, hex, parameters, payload, prefix, refuse, sender, set, setResult, text } from "./guest";

const MOST_CHOICES = 10;
const VOTES = "votes/";

/** Writes the first state from the parameters, or refuses them. */
export function start(): void {
  const choices = text(parameters()).split(",");
  if (choices.length < 2 || choices.length > MOST_CHOICES) {
    refuse(`the parameters are 2 to ${MOST_CHOICES} choices, with commas between them`);
  }
  for (let at = 0; at < choices.length; at++) {
    if (choices[at].length === 0 || choices[at].length > 20) refuse("a choice has 1 to 20 characters");
    set(bytes(VOTES + choices[at]), bytes("0"));
  }
}

/** Applies one message. Its signature has been checked, and it is no repeat. */
export function transition(): void {
  const choice = text(payload());
  const votes = get(bytes(VOTES + choice));
  if (votes === null) return refuse("that is not one of the choices");
  const voter = bytes("voter/" + hex(sender()));
  if (get(voter) !== null) return refuse("this key has voted already");

  set(voter, bytes(choice));
  set(bytes(VOTES + choice), bytes((u64.parse(text(votes)) + 1).toString()));
  emit(bytes("voted for " + choice));
  setResult(bytes(standings()));
}

function standings(): string {
  const entries = prefix(bytes(VOTES));
  const parts: string[] = [];
  for (let at = 0; at < entries.length; at++) {
    parts.push(text(entries[at].key.subarray(VOTES.length)) + " " + text(entries[at].value));
  }
  return parts.join(", ");
}
