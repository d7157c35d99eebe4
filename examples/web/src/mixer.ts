// The interface of "mixer".
// Made by `pipemirror-child --generate typescript`. Do not edit it: generate it again.

import type * as pipemirror from "pipemirror";

/** The state. The daemon owns it, and each view mirrors it. */
export type Mixer = {
  /** Each channel's volume, from 0 to 100. */
  readonly volumes: { readonly [key: string]: number };
};

export type SetVolume = {
  readonly channel: string;
  /** From 0 to 100. */
  readonly volume: number;
};

/** A mirror of this parent is a `Mirror<Api["model"], Api>`, and a caller a `Caller<Api>`. */
export interface Api {
  readonly model: Mixer;
  readonly methods: {
    /** Sets a channel's volume, and gives the one that it had before. */
    readonly "set-volume": { readonly args: SetVolume; readonly result: number };
    /** Ends the daemon. */
    readonly quit: { readonly args: null; readonly result: null };
  };
  readonly feeds: {
    /** Each channel's level, for as long as the feed is open. */
    readonly meters: { readonly args: null; readonly item: { readonly [key: string]: number } };
  };
  readonly signals: {
    /** The name of a channel that has been turned up too far. */
    readonly "too-loud": string;
  };
}

/** For the option `interface`. */
export const api: pipemirror.Interface<Api> = {
  document:
    "{\"name\":\"mixer\",\"model\":{\"$ref\":\"#/$defs/Mixer\"},\"methods\":{\"set-volume\":{\"description\":\"Sets a channel's volume, and gives the one that it had before.\",\"args\":{\"$ref\":\"#/$defs/SetVolume\"},\"result\":{\"type\":\"integer\",\"format\":\"uint8\",\"minimum\":0,\"maximum\":255}},\"quit\":{\"description\":\"Ends the daemon.\",\"args\":{\"type\":\"null\"},\"result\":{\"type\":\"null\"}}},\"feeds\":{\"meters\":{\"description\":\"Each channel's level, for as long as the feed is open.\",\"args\":{\"type\":\"null\"},\"item\":{\"type\":\"object\",\"additionalProperties\":{\"type\":[\"number\",\"string\"],\"format\":\"float\",\"pattern\":\"^(NaN|-?Infinity)$\"}}}},\"signals\":{\"too-loud\":{\"description\":\"The name of a channel that has been turned up too far.\",\"type\":\"string\"}},\"$defs\":{\"Mixer\":{\"description\":\"The state. The daemon owns it, and each view mirrors it.\",\"type\":\"object\",\"properties\":{\"volumes\":{\"description\":\"Each channel's volume, from 0 to 100.\",\"type\":\"object\",\"additionalProperties\":{\"type\":\"integer\",\"format\":\"uint8\",\"minimum\":0,\"maximum\":255}}},\"required\":[\"volumes\"]},\"SetVolume\":{\"type\":\"object\",\"properties\":{\"channel\":{\"type\":\"string\"},\"volume\":{\"description\":\"From 0 to 100.\",\"type\":\"integer\",\"format\":\"uint8\",\"minimum\":0,\"maximum\":255}},\"required\":[\"channel\",\"volume\"]}}}",
};
