import { Mirror } from "pipemirror/browser";

import { api } from "./mixer";

// The bridge's URL holds the token. It comes after the `#` of the page's own, which no server is sent.
const url = location.hash.slice(1);
export const mirror = new Mirror({ url, interface: api, reconnect: true, timeout: Infinity });

// A failure shows as the link's state, in the banner.
mirror.connect().catch(console.error);
