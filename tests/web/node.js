// Takes a line of code, as a JSON string, and prints a line of its outcome.

import { createInterface } from "node:readline";
import * as lazyledger from "lazyledger";
import { runner } from "./run.js";

const run = runner(lazyledger);
for await (const line of createInterface({ input: process.stdin })) console.log(await run(JSON.parse(line)));
