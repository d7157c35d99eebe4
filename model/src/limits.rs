//! The bounds that keep one bad edit or one bad peer from exhausting a process.

use std::time::Duration;

/// Bounds on sizes and times. Each is checked before memory is spent, and its error names it.
///
/// A parent refuses what its own limits would not let a child decode, so a parent that raises
/// `nesting` or `commit_bytes` needs children that raise them too.
///
/// ```
/// let mut limits = pipemirror_model::Limits::default();
/// limits.log_bytes = 64 << 20;
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// How deep values nest: 128. Encoding recurses, so thousands of levels need a larger stack.
    pub nesting: usize,
    /// One commit or snapshot chunk, in binary bytes: 256 MiB.
    pub commit_bytes: usize,
    /// One message from a child: 16 MiB.
    pub child_message_bytes: usize,
    /// A child's hello: 64 KiB.
    pub hello_bytes: usize,
    /// How long a connection may take to say hello: 5 s.
    pub hello_timeout: Duration,
    /// How long a proposal's operations may hold up other edits, before it is refused: 1 s.
    pub proposal_timeout: Duration,
    /// Commits kept for lagging and returning children; as much again for signals; and each unread
    /// receiver: 16 MiB. A larger log costs memory and saves snapshots.
    pub log_bytes: usize,
    /// Snapshots held for children that are still receiving them: 256 MiB. Beyond it, the
    /// children on the oldest are disconnected. The two newest are always kept. A child takes a binary
    /// snapshot of up to 16 times this, or 16 times `commit_bytes` if that is more.
    pub snapshot_bytes: usize,
    /// Children connected at once, and as many callers: 512. Each costs the parent two threads, and
    /// a third from its first call on. A method is refused while it has the calls of as many that have gone.
    pub children: usize,
    /// One child's calls in flight, from being sent until their replies are: 1,024. More are not run.
    /// Nor is a method that has this many calls which nobody waits for any more.
    pub calls: usize,
    /// The memory that the arguments of one child's calls in flight take together: 64 MiB. More are
    /// not run. It also bounds the results that a child has not read, and what a child queues for a
    /// parent that does not read.
    pub call_bytes: usize,
    /// Replies that one child has not read: 1 MiB. Beyond it, its next calls wait. One that goes on
    /// asking, until the refusals take as much again, is disconnected.
    pub reply_bytes: usize,
    /// One child's open feeds: 64. More are not opened.
    pub feeds: usize,
    /// The items of one feed that have been sent, and that the child has not taken yet: 1 MiB. Beyond
    /// it, `send` waits. A larger item goes alone.
    pub feed_bytes: usize,
    /// Connections that the parent's `fallback` is serving: 256. Each costs two threads.
    pub old_clients: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            nesting: 128,
            commit_bytes: 256 << 20,
            child_message_bytes: 16 << 20,
            hello_bytes: 64 << 10,
            hello_timeout: Duration::from_secs(5),
            proposal_timeout: Duration::from_secs(1),
            log_bytes: 16 << 20,
            snapshot_bytes: 256 << 20,
            children: 512,
            calls: 1024,
            call_bytes: 64 << 20,
            reply_bytes: 1 << 20,
            feeds: 64,
            feed_bytes: 1 << 20,
            old_clients: 256,
        }
    }
}
