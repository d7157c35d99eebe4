//! The first line in each direction.

mod opening;
pub(crate) mod xml;

use pipemirror_model::__private::Schema;
use pipemirror_model::{EditError, Pointer};

pub use self::opening::Opening;
use crate::Format;
use crate::call::MethodInfo;
use crate::format::Result;
use crate::message::VERSION;

/// Tells a parent which of the commands that it started a connection belongs to, even through a
/// wrapper script.
pub const LAUNCH_VARIABLE: &str = "PIPEMIRROR_LAUNCH";

/// The format that a child asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wanted {
    /// This one.
    Exactly(Format),
    /// The parent's default.
    Any,
}

/// A child's first message.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Hello {
    /// The format whose handshake this is written in, and is answered in.
    pub greeting: Format,
    /// The newest version that the child speaks.
    pub version: u64,
    /// The format for everything after the welcome.
    pub format: Wanted,
    /// Whether the child promises to acknowledge all that it reads.
    pub acks: bool,
    /// The subtree to mirror.
    pub only: Option<Pointer>,
    /// False for a caller, which wants no model and no signals. From version 2.
    pub wants_model: bool,
    /// The run of a parent that the child has followed before.
    pub epoch: Option<u64>,
    /// The sequence number of the model that it holds from that run.
    pub resume: Option<u64>,
    /// The number of the last signal that it has had from that run. From version 2.
    pub last_signal: Option<u64>,
    /// The value of [`LAUNCH_VARIABLE`].
    pub launch: Option<u64>,
}

/// The hello of a child of this version that holds nothing, and leaves the format to the parent.
impl Default for Hello {
    fn default() -> Self {
        Self {
            greeting: Format::Xml,
            version: VERSION,
            format: Wanted::Any,
            acks: true,
            only: None,
            wants_model: true,
            epoch: None,
            resume: None,
            last_signal: None,
            launch: None,
        }
    }
}

impl Hello {
    /// Appends the line.
    pub fn write(&self, out: &mut Vec<u8>) {
        self.greeting.wire().write_hello(self, out);
        out.push(b'\n');
    }

    /// Reads the line, and ignores the parts that it does not know.
    pub fn read(line: &[u8]) -> Result<Self> {
        Format::of_greeting(line).wire().read_hello(line)
    }
}

/// A welcome, or the reason for which the parent refuses.
pub type Answer = std::result::Result<Welcome, String>;

/// A parent's first message.
#[derive(Clone, Debug)]
pub struct Welcome {
    /// The lower of the two sides' versions.
    pub version: u64,
    /// The format for everything after this.
    pub format: Format,
    /// Tells this run of the parent from others.
    pub epoch: u64,
    /// If the child's state is kept: the parent's sequence number. Otherwise a snapshot follows.
    pub resumed: Option<u64>,
    /// The subtree that the child gets.
    pub only: Pointer,
    /// The subtree's type.
    pub schema: Schema,
    /// The next signal is the one after this number. From version 2.
    pub last_signal: Option<u64>,
    /// The methods that this child may call. From version 2.
    pub methods: Vec<MethodInfo>,
    /// The feeds that it may open. From version 3.
    pub feeds: Vec<MethodInfo>,
}

impl Welcome {
    /// The welcome of a parent of this version that has no methods, to a new child of the whole model.
    pub fn new(format: Format, epoch: u64, schema: Schema) -> Self {
        Self {
            version: VERSION,
            format,
            epoch,
            resumed: None,
            only: Pointer::root(),
            schema,
            last_signal: Some(0),
            methods: Vec::new(),
            feeds: Vec::new(),
        }
    }

    /// Appends the line. `greeting` is that of the hello.
    pub fn write(&self, greeting: Format, out: &mut Vec<u8>) -> Result<()> {
        greeting.wire().write_welcome(self, out)?;
        out.push(b'\n');
        Ok(())
    }

    /// Reads the line that answers a hello.
    pub fn read(line: &[u8]) -> Result<Answer> {
        Format::of_greeting(line).wire().read_welcome(line)
    }
}

pub(crate) fn check_welcome_version(version: u64) -> Result<u64> {
    if (1..=VERSION).contains(&version) {
        return Ok(version);
    }
    Err(EditError::mismatch(format_args!("a welcome to a version up to {VERSION}"), version))
}

/// The line that a parent sends in place of a welcome.
pub fn refusal_line(greeting: Format, reason: &str) -> Vec<u8> {
    let mut line = Vec::new();
    greeting.wire().write_refusal(reason, &mut line);
    line.push(b'\n');
    line
}
