//! Decides whether and when to connect again. There is no I/O and no clock in here.

use std::io::ErrorKind;
use std::time::{Duration, Instant};

use crate::error::Error;

const FIRST_PAUSE: Duration = Duration::from_millis(10);

/// The longest pause before the first snapshot, while the user's `connect` is waiting.
const LONGEST_FIRST_PAUSE: Duration = Duration::from_millis(40);

const LONGEST_PAUSE: Duration = Duration::from_secs(1);

/// How far a child had come when a link ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Progress {
    /// It has never had the model.
    None,
    /// It has the model from an earlier link.
    Earlier,
    /// It was following the parent over this link, which lasted this long.
    Followed(Duration),
}

#[derive(Debug)]
pub(crate) struct Retry {
    reconnects: bool,
    /// Until when to wait for a first parent to appear.
    first_deadline: Option<Instant>,
    pause: Duration,
}

impl Retry {
    pub(crate) fn new(reconnects: bool, first_deadline: Option<Instant>) -> Self {
        Self { reconnects, first_deadline, pause: FIRST_PAUSE }
    }

    /// How long to pause before the next try, if there is to be one. `error` is `None` after a goodbye.
    pub(crate) fn after(
        &mut self,
        error: Option<&Error>,
        progress: Progress,
        now: Instant,
    ) -> Option<Duration> {
        let (goes_on, longest) = match progress {
            Progress::None => {
                let has_time = self.first_deadline.is_none_or(|deadline| now < deadline);
                (has_time && error.is_some_and(parent_may_appear), LONGEST_FIRST_PAUSE)
            }
            Progress::Earlier | Progress::Followed(_) => {
                // The next parent would only bring the same fault again.
                let is_own_fault = matches!(
                    error,
                    Some(Error::Incompatible(_) | Error::Interface(_) | Error::Observer(_))
                );
                (self.reconnects && !is_own_fault, LONGEST_PAUSE)
            }
        };
        // A link that fails as soon as it is up counts as one more failed try.
        if matches!(progress, Progress::Followed(lasted) if lasted > self.pause) {
            self.pause = FIRST_PAUSE;
        }
        let pause = self.pause;
        self.pause = (pause * 2).min(longest);
        goes_on.then_some(pause)
    }
}

fn parent_may_appear(error: &Error) -> bool {
    match error {
        Error::Connect { cause, .. } => {
            !matches!(cause.kind(), ErrorKind::InvalidInput | ErrorKind::PermissionDenied)
        }
        // This process was held up between opening the pipe and saying hello.
        Error::Refused(reason) => reason.contains("`hello_timeout`"),
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;

    fn cannot_connect(kind: ErrorKind) -> Error {
        Error::Connect { pipe: String::new(), cause: Arc::new(kind.into()) }
    }

    fn millis(pause: Option<Duration>) -> Option<u128> {
        pause.map(|pause| pause.as_millis())
    }

    #[test]
    fn a_first_parent_is_waited_for_until_the_deadline() {
        let now = Instant::now();
        let deadline = now + Duration::from_secs(5);
        let mut retry = Retry::new(false, Some(deadline));
        let absent = cannot_connect(ErrorKind::NotFound);
        let pauses = [(); 4].map(|()| millis(retry.after(Some(&absent), Progress::None, now)));
        assert_eq!(pauses, [Some(10), Some(20), Some(40), Some(40)]);
        assert_eq!(retry.after(Some(&absent), Progress::None, deadline), None);
    }

    #[test]
    fn a_pipe_that_may_not_be_opened_is_not_tried_again() {
        let denied = cannot_connect(ErrorKind::PermissionDenied);
        assert_eq!(
            Retry::new(true, None).after(Some(&denied), Progress::None, Instant::now()),
            None
        );
    }

    #[test]
    fn only_a_link_that_lasted_makes_the_pauses_short_again() {
        let mut retry = Retry::new(true, None);
        let mut after = |lasted| {
            let progress = Progress::Followed(Duration::from_millis(lasted));
            millis(retry.after(Some(&Error::Vanished), progress, Instant::now()))
        };
        assert_eq!([1, 1, 1, 500].map(&mut after), [Some(10), Some(20), Some(40), Some(10)]);
    }
}
