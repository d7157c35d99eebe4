// Apart from the transport, so that a user's program compiles without Node's own types.

export interface PipeOptions {
  /** A name or a path. The default is `$PIPEMIRROR_PIPE`, or else `pipemirror`. */
  pipe?: string;
  /** The names or ids of other users whose parent may be followed. Unix only. */
  trust?: readonly (string | number)[];
}
