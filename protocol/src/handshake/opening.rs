//! Tells a hello from the first bytes of some other protocol, as early as that is possible.
//!
//! The other protocol's client may wait for an answer after any byte, so this cannot wait for a line
//! end. It looks only for the name of the message. What else is wrong with a hello is found when
//! that is read.

use pipemirror_model::__private::JsonReader;
use pipemirror_model::Value;

const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

/// What the first bytes from a connection are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Opening {
    /// They name a hello, however they go on.
    Hello,
    /// They cannot become a hello, however they go on.
    Other,
    /// It takes more bytes to tell.
    Undecided,
}

impl Opening {
    /// Looks at all that a connection has sent so far.
    pub fn of(bytes: &[u8]) -> Self {
        // A hello is one line, so there is nothing to wait for after its end.
        let line_end = bytes.iter().position(|&byte| byte == b'\n');
        match Scanner(&bytes[..line_end.unwrap_or(bytes.len())]).find_hello() {
            Ok(()) => Self::Hello,
            Err(Stop::OutOfBytes) if line_end.is_none() => Self::Undecided,
            Err(Stop::OutOfBytes | Stop::Mismatch) => Self::Other,
        }
    }
}

enum Stop {
    OutOfBytes,
    Mismatch,
}

fn require(condition: bool) -> Result<(), Stop> {
    if condition { Ok(()) } else { Err(Stop::Mismatch) }
}

/// What is left of the first line.
struct Scanner<'a>(&'a [u8]);

impl Scanner<'_> {
    fn find_hello(&mut self) -> Result<(), Stop> {
        self.take_if(BYTE_ORDER_MARK)?;
        if self.next_visible()? == b'{' { self.find_json_hello() } else { self.find_xml_hello() }
    }

    fn take(&mut self) -> Result<u8, Stop> {
        let (&byte, rest) = self.0.split_first().ok_or(Stop::OutOfBytes)?;
        self.0 = rest;
        // A length prefix may start like a hello, but goes on with bytes that no text has.
        require(byte >= b' ' || byte.is_ascii_whitespace())?;
        Ok(byte)
    }

    /// Passes over white space, and shows the byte after it.
    fn next_visible(&mut self) -> Result<u8, Stop> {
        self.0 = self.0.trim_ascii_start();
        self.0.first().copied().ok_or(Stop::OutOfBytes)
    }

    /// Takes `text` if that is next, and returns whether it was.
    fn take_if(&mut self, text: &[u8]) -> Result<bool, Stop> {
        match self.0.strip_prefix(text) {
            Some(rest) => self.0 = rest,
            None if text.starts_with(self.0) => return Err(Stop::OutOfBytes),
            None => return Ok(false),
        }
        Ok(true)
    }

    fn take_through(&mut self, end: &[u8]) -> Result<(), Stop> {
        while !self.take_if(end)? {
            self.take()?;
        }
        Ok(())
    }

    fn find_xml_hello(&mut self) -> Result<(), Stop> {
        loop {
            self.next_visible()?;
            if self.take_if(b"<?")? {
                self.take_through(b"?>")?;
            } else if self.take_if(b"<!--")? {
                self.take_through(b"-->")?;
            } else {
                require(self.take_if(b"<hello")?)?;
                let after_name = self.take()?;
                return require(after_name.is_ascii_whitespace() || b"/>".contains(&after_name));
            }
        }
    }

    fn find_json_hello(&mut self) -> Result<(), Stop> {
        self.take()?;
        loop {
            let key = self.json_string()?;
            self.next_visible()?;
            require(self.take()? == b':')?;
            if key.as_str() == Some("type") {
                return require(self.json_string()?.as_str() == Some("hello"));
            }
            self.pass_json_field()?;
        }
    }

    fn json_string(&mut self) -> Result<Value, Stop> {
        require(self.next_visible()? == b'"')?;
        let start = self.0;
        self.take()?;
        self.pass_rest_of_string()?;
        let text = str::from_utf8(&start[..start.len() - self.0.len()]);
        let value = text.ok().and_then(|text| JsonReader::new(text, 1).whole().ok());
        value.ok_or(Stop::Mismatch)
    }

    fn pass_rest_of_string(&mut self) -> Result<(), Stop> {
        loop {
            match self.take()? {
                b'"' => return Ok(()),
                b'\\' => drop(self.take()?),
                _ => {}
            }
        }
    }

    /// Passes over a value and the comma after it. The end of the object is a mismatch.
    fn pass_json_field(&mut self) -> Result<(), Stop> {
        let mut depth = 0_usize;
        loop {
            match self.take()? {
                b'"' => self.pass_rest_of_string()?,
                b'[' | b'{' => depth += 1,
                b']' | b'}' => depth = depth.checked_sub(1).ok_or(Stop::Mismatch)?,
                b',' if depth == 0 => return Ok(()),
                _ => {}
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::handshake::Hello;

    #[test]
    fn no_beginning_of_a_hello_is_taken_for_something_else() {
        for hello in [
            "<hello/>",
            "<hello></hello>",
            "\u{feff} <?xml version=\"1.0\"?><!-- hi --> <hello\tversion=\"3\"/>",
            r#"{"type":"hello"}"#,
            "\u{feff} { \"a\": [\"]\\\"\", {\"type\": 1}], \"typ\\u0065\" : \"hello\" }\r",
        ] {
            Hello::read(hello.as_bytes()).unwrap();
            assert_eq!(Opening::of(hello.as_bytes()), Opening::Hello, "{hello}");
            for length in 0..hello.len() {
                assert_ne!(Opening::of(&hello.as_bytes()[..length]), Opening::Other, "{hello}");
            }
        }
    }

    #[test]
    fn a_hello_with_bad_fields_is_still_a_hello() {
        for hello in ["<hello version=\"x\"/>\n", "<hello <\n", "{\"type\":\"hello\",\"acks\":\n"] {
            assert_eq!(Opening::of(hello.as_bytes()), Opening::Hello, "{hello}");
        }
    }

    #[test]
    fn other_protocols_are_known_without_waiting_for_more() {
        for other in [
            "s",
            "\n",
            "\0",
            "{\0",
            " \0",
            "<\0",
            "{}",
            "{\n",
            "<helloworld",
            "<?xml version=\"1.0\"?><request",
            r#""Version""#,
            r#"{"type":"status""#,
            r#"{"type":3"#,
            r#"{"command":"hello","args":{"type":"hello"}}"#,
        ] {
            assert_eq!(Opening::of(other.as_bytes()), Opening::Other, "{other:?}");
        }
    }
}
