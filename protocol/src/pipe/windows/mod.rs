//! The pipe on Windows: `\\.\pipe\NAME`, for its owner alone and for no remote client.
//!
//! `interprocess` creates the pipe. Its own waits can be neither timed out nor cancelled,
//! so the handles, which are overlapped, are driven here.

#![allow(unsafe_code)]

pub(super) mod accounts;
mod process;

use std::ffi::{OsStr, OsString};
use std::io::{self, ErrorKind};
use std::os::windows::fs::OpenOptionsExt;
use std::os::windows::io::{AsRawHandle, FromRawHandle, OwnedHandle};
use std::ptr::{null, null_mut};
use std::time::{Duration, Instant};

use interprocess::os::windows::named_pipe::{PipeListenerOptions, pipe_mode::Bytes};
use interprocess::os::windows::security_descriptor::SecurityDescriptor;
use parking_lot::Mutex;
use widestring::U16CString;
use windows_sys::Win32::Foundation::{
    ERROR_ACCESS_DENIED, ERROR_ALREADY_EXISTS, ERROR_BROKEN_PIPE, ERROR_IO_PENDING, ERROR_NO_DATA,
    ERROR_OPERATION_ABORTED, ERROR_PIPE_BUSY, ERROR_PIPE_CONNECTED, ERROR_PIPE_NOT_CONNECTED,
    HANDLE, WAIT_OBJECT_0, WAIT_TIMEOUT,
};
use windows_sys::Win32::Storage::FileSystem::{
    FILE_FLAG_OVERLAPPED, FILE_GENERIC_READ, FILE_WRITE_DATA, ReadFile, SECURITY_IDENTIFICATION,
    WriteFile,
};
use windows_sys::Win32::System::IO::{CancelIoEx, GetOverlappedResult, OVERLAPPED};
use windows_sys::Win32::System::Pipes::{
    ConnectNamedPipe, GetNamedPipeClientProcessId, GetNamedPipeServerProcessId, WaitNamedPipeW,
};
use windows_sys::Win32::System::Threading::{
    CreateEventW, INFINITE, SetEvent, WaitForMultipleObjects, WaitForSingleObject,
};

use self::accounts::user_of;
pub use self::process::Process;
use super::peer::{Details, Peer, Reach};
use super::{DOTNET_PREFIX, in_use};

const PREFIX: &str = r"\\.\pipe\";

/// Each direction's buffer. The default of 512 bytes would make every batch wait for the reader.
const BUFFER: u32 = 256 << 10;

/// How long the children of a parent that has died get to let go of its pipe.
const TAKEOVER: Duration = Duration::from_secs(2);

/// The full name of a local pipe.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Address(OsString);

impl Address {
    /// Takes `NAME` or `\\.\pipe\NAME`.
    pub fn resolve(name: &OsStr) -> io::Result<Self> {
        let name = name.to_string_lossy();
        let name = name.strip_prefix(DOTNET_PREFIX).unwrap_or(&name);
        let short = name
            .get(..PREFIX.len())
            .filter(|start| start.eq_ignore_ascii_case(PREFIX))
            .map_or(name, |_| &name[PREFIX.len()..]);
        if short.is_empty()
            || short.starts_with(['\\', '/'])
            || short.split(['\\', '/']).any(|part| part == "..")
        {
            return Err(io::Error::new(
                ErrorKind::InvalidInput,
                r"give a name, or \\.\pipe\NAME: other machines are not supported",
            ));
        }
        Ok(Self(format!("{PREFIX}{short}").into()))
    }

    /// What to give a child.
    pub fn as_os_str(&self) -> &OsStr {
        &self.0
    }
}

fn check(succeeded: i32) -> io::Result<()> {
    if succeeded == 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

/// Takes ownership of what a call has just returned.
///
/// # Safety
///
/// `handle` must be null, or open and nobody else's to close.
unsafe fn own(handle: HANDLE) -> io::Result<OwnedHandle> {
    // SAFETY: the caller's promise.
    check((!handle.is_null()).into()).map(|()| unsafe { OwnedHandle::from_raw_handle(handle) })
}

fn is(error: &io::Error, codes: &[u32]) -> bool {
    error.raw_os_error().is_some_and(|code| codes.contains(&(code as u32)))
}

#[derive(Debug)]
struct Event(OwnedHandle);

impl Event {
    fn new() -> io::Result<Self> {
        // SAFETY: null is allowed for both pointers, and the new handle is ours.
        unsafe { own(CreateEventW(null(), 1, 0, null())) }.map(Self)
    }

    /// An event that only one holder at a time can have for this address.
    fn sole(address: &Address) -> io::Result<Self> {
        let name = address.0.to_string_lossy().to_lowercase();
        let name = U16CString::from_str_truncate(format!(
            "pipemirror:{:016x}",
            crate::digest::digest(&name.into())
        ));
        // SAFETY: the name ends in NUL, and the new handle is ours.
        let event = unsafe { own(CreateEventW(null(), 1, 0, name.as_ptr())) };
        if is(&io::Error::last_os_error(), &[ERROR_ALREADY_EXISTS, ERROR_ACCESS_DENIED]) {
            return Err(in_use());
        }
        event.map(Self)
    }

    fn set(&self) {
        // SAFETY: the handle is open.
        unsafe { SetEvent(self.0.as_raw_handle()) };
    }

    fn is_set(&self) -> bool {
        // SAFETY: the handle is open.
        unsafe { WaitForSingleObject(self.0.as_raw_handle(), 0) == WAIT_OBJECT_0 }
    }
}

/// Runs the overlapped operation that `start` begins, until it ends, times out or `stop` is set.
/// It is over when this returns, so the buffers that it uses need not live longer.
fn overlapped(
    pipe: &OwnedHandle,
    done: &Event,
    stop: &Event,
    timeout: Option<Duration>,
    start: impl FnOnce(HANDLE, *mut OVERLAPPED) -> i32,
) -> io::Result<usize> {
    if stop.is_set() {
        return Err(io::Error::from_raw_os_error(ERROR_BROKEN_PIPE as i32));
    }
    let pipe = pipe.as_raw_handle();
    let mut state = OVERLAPPED { hEvent: done.0.as_raw_handle(), ..OVERLAPPED::default() };
    let state = &raw mut state;
    let mut woken = WAIT_OBJECT_0;
    match check(start(pipe, state)) {
        Err(error) if is(&error, &[ERROR_IO_PENDING]) => {
            let millis = timeout.map_or(INFINITE, |timeout| {
                timeout.as_nanos().div_ceil(1_000_000).min((INFINITE - 1).into()) as u32
            });
            let events = [done.0.as_raw_handle(), stop.0.as_raw_handle()];
            // SAFETY: the array holds two open handles, and `state` is the pending operation's.
            unsafe {
                woken = WaitForMultipleObjects(2, events.as_ptr(), 0, millis);
                if woken != WAIT_OBJECT_0 {
                    CancelIoEx(pipe, state);
                }
            }
        }
        started => started?,
    }
    let mut count = 0;
    // SAFETY: `state` belongs to an operation on `pipe`. Waiting here is what makes it safe to drop.
    match check(unsafe { GetOverlappedResult(pipe, state, &mut count, 1) }) {
        Err(error) if is(&error, &[ERROR_OPERATION_ABORTED]) && woken == WAIT_TIMEOUT => {
            Err(ErrorKind::TimedOut.into())
        }
        Err(error) if is(&error, &[ERROR_OPERATION_ABORTED]) => {
            Err(io::Error::from_raw_os_error(ERROR_BROKEN_PIPE as i32))
        }
        finished => finished.map(|()| count as usize),
    }
}

/// Accepts connections.
#[derive(Debug)]
pub struct Listener {
    options: PipeListenerOptions<'static>,
    /// The instance that the next client gets. While it exists, nobody else can take the name.
    waiting: Mutex<Option<OwnedHandle>>,
    /// Wine 8 lets a second server join a pipe, where Windows refuses it.
    claim: Mutex<Option<Event>>,
    connected: Event,
    closed: Event,
}

impl Listener {
    /// Takes the address, unless a pipe of that name exists.
    pub fn bind(address: &Address, reach: &Reach) -> io::Result<Self> {
        let claim = Mutex::new(Some(Event::sole(address)?));
        // Other users may read and write, but not add instances (0x4) and so pose as the parent.
        let allow = |who: &str| format!("(A;;0x12019b;;;{who})");
        let others = match reach {
            Reach::Anyone => allow("AU"),
            Reach::Only(others) => {
                others.users.iter().chain(&others.groups).map(|sid| allow(sid)).collect()
            }
        };
        // The owner is named because an elevated process's would be the Administrators group.
        let own_user = user_of(std::process::id())?;
        let rights = format!("O:{own_user}D:P(A;;GA;;;{own_user}){others}");
        let mut options =
            PipeListenerOptions::new().path(address.as_os_str()).accept_remote(false).to_owned()?;
        options.security_descriptor =
            Some(SecurityDescriptor::deserialize(&U16CString::from_str_truncate(rights))?);
        options.input_buffer_size_hint = BUFFER;
        options.output_buffer_size_hint = BUFFER;
        // A pipe lasts while any end of it is open. The claim shows that no parent of ours has it.
        let end = Instant::now() + TAKEOVER;
        let first = loop {
            match options.create_duplex::<Bytes>() {
                Err(error) if is(&error, &[ERROR_ACCESS_DENIED, ERROR_PIPE_BUSY]) => {
                    if Instant::now() > end {
                        return Err(in_use());
                    }
                    std::thread::sleep(Duration::from_millis(20));
                }
                created => break created?,
            }
        };
        Ok(Self {
            options,
            waiting: Mutex::new(Some(first.into())),
            claim,
            connected: Event::new()?,
            closed: Event::new()?,
        })
    }

    /// The next connection, or `None` once closed.
    pub fn accept(&self) -> io::Result<Option<Stream>> {
        let mut waiting = self.waiting.lock();
        let Some(instance) = waiting.as_mut() else { return Ok(None) };
        // SAFETY: the handle is open, and `overlapped` keeps the state alive.
        match overlapped(instance, &self.connected, &self.closed, None, |pipe, state| unsafe {
            ConnectNamedPipe(pipe, state)
        }) {
            _ if self.closed.is_set() => return Ok(None),
            // The client came first, and may have left already.
            Err(error) if !is(&error, &[ERROR_PIPE_CONNECTED, ERROR_NO_DATA]) => return Err(error),
            _ => {}
        }
        Stream::new(std::mem::replace(instance, self.next_instance()?), true).map(Some)
    }

    /// `interprocess` makes further instances only inside its own `accept`.
    fn next_instance(&self) -> io::Result<OwnedHandle> {
        use interprocess::os::windows::security_descriptor::AsSecurityDescriptor;
        use windows_sys::Win32::Foundation::INVALID_HANDLE_VALUE;
        use windows_sys::Win32::Security::SECURITY_ATTRIBUTES;
        use windows_sys::Win32::Storage::FileSystem::PIPE_ACCESS_DUPLEX;
        use windows_sys::Win32::System::Pipes::{
            CreateNamedPipeW, PIPE_REJECT_REMOTE_CLIENTS, PIPE_UNLIMITED_INSTANCES,
        };

        let security = SECURITY_ATTRIBUTES {
            nLength: size_of::<SECURITY_ATTRIBUTES>() as u32,
            lpSecurityDescriptor: self
                .options
                .security_descriptor
                .as_ref()
                .map_or(null_mut(), |rights| rights.as_sd().cast_mut()),
            bInheritHandle: 0,
        };
        let name = self.options.path.as_ptr();
        let open = PIPE_ACCESS_DUPLEX | FILE_FLAG_OVERLAPPED;
        // SAFETY: the name ends in NUL, `security` outlives the call, and the new handle is ours.
        unsafe {
            let pipe = CreateNamedPipeW(
                name,
                open,
                PIPE_REJECT_REMOTE_CLIENTS,
                PIPE_UNLIMITED_INSTANCES,
                BUFFER,
                BUFFER,
                0,
                &security,
            );
            own(if pipe == INVALID_HANDLE_VALUE { null_mut() } else { pipe })
        }
    }

    /// Sleeps, unless or until it is closed.
    pub fn pause(&self, duration: Duration) {
        // SAFETY: the handle is open.
        unsafe { WaitForSingleObject(self.closed.0.as_raw_handle(), duration.as_millis() as u32) };
    }

    /// Returns false, since nothing can take a pipe's name away.
    pub fn listen_again(&self) -> io::Result<bool> {
        Ok(false)
    }

    /// Gives up the address.
    pub fn close(&self) {
        // First, so that a blocked `accept` ends and lets go of the lock.
        self.closed.set();
        *self.waiting.lock() = None;
        *self.claim.lock() = None;
    }
}

/// One connection, for one reader and one writer at a time.
#[derive(Debug)]
pub struct Stream {
    /// `None` once shut down. Only closing it tells the peer without discarding what is unread.
    pipe: parking_lot::RwLock<Option<OwnedHandle>>,
    is_server: bool,
    read: Event,
    written: Event,
    stopped: Event,
}

impl Stream {
    fn new(pipe: OwnedHandle, is_server: bool) -> io::Result<Self> {
        Ok(Self {
            pipe: Some(pipe).into(),
            is_server,
            read: Event::new()?,
            written: Event::new()?,
            stopped: Event::new()?,
        })
    }

    /// Connects, waiting at most `timeout` for a parent that is there but busy.
    pub fn connect(address: &Address, timeout: Duration) -> io::Result<Self> {
        let mut options = std::fs::OpenOptions::new();
        // `GENERIC_WRITE` would ask for the right to add instances too, which other users lack. And
        // without the last, whoever serves the pipe could act as this user.
        options
            .access_mode(FILE_GENERIC_READ | FILE_WRITE_DATA)
            .custom_flags(FILE_FLAG_OVERLAPPED)
            .security_qos_flags(SECURITY_IDENTIFICATION);
        let (name, end) = (U16CString::from_os_str_truncate(&address.0), Instant::now() + timeout);
        loop {
            match options.open(&address.0) {
                Err(error) if is(&error, &[ERROR_PIPE_BUSY]) => {
                    // Zero would mean the pipe's default.
                    let millis = end.saturating_duration_since(Instant::now()).as_millis() as u32;
                    if millis == 0 {
                        return Err(ErrorKind::TimedOut.into());
                    }
                    // SAFETY: the name ends in NUL.
                    unsafe { WaitNamedPipeW(name.as_ptr(), millis) };
                }
                opened => return Self::new(opened?.into(), false),
            }
        }
    }

    fn with_pipe<R>(&self, call: impl FnOnce(&OwnedHandle) -> io::Result<R>) -> io::Result<R> {
        call(
            self.pipe
                .read()
                .as_ref()
                .ok_or_else(|| io::Error::from_raw_os_error(ERROR_BROKEN_PIPE as i32))?,
        )
    }

    /// Who is at the other end.
    pub fn peer(&self) -> io::Result<Peer> {
        let mut pid = 0;
        let ask =
            if self.is_server { GetNamedPipeClientProcessId } else { GetNamedPipeServerProcessId };
        // SAFETY: the handle is open, and `pid` is writable.
        self.with_pipe(|pipe| check(unsafe { ask(pipe.as_raw_handle(), &mut pid) }))?;
        let own_user = user_of(std::process::id())?;
        // Another user's process usually cannot even be opened, except by a service. But a server is
        // known as the pipe's owner too.
        let sid =
            user_of(pid).ok().or_else(|| self.with_pipe(owner_of).ok().filter(|_| !self.is_server));
        Ok(Peer {
            pid: Some(pid),
            uid: None,
            gid: None,
            same_user: sid.as_ref() == Some(&own_user),
            details: Details { groups: Vec::new(), sid }.keep(),
        })
    }

    /// Reads what has arrived. 0 means that nothing more will.
    pub fn read(&self, buffer: &mut [u8], timeout: Option<Duration>) -> io::Result<usize> {
        let bytes = buffer.as_mut_ptr();
        let len = buffer.len().min(BUFFER as usize) as u32;
        loop {
            // SAFETY: `buffer` is writable, and outlives the operation.
            let start = |pipe, state| unsafe { ReadFile(pipe, bytes, len, null_mut(), state) };
            match self.with_pipe(|pipe| overlapped(pipe, &self.read, &self.stopped, timeout, start))
            {
                Err(error) if is(&error, &[ERROR_BROKEN_PIPE, ERROR_PIPE_NOT_CONNECTED]) => {
                    return Ok(0);
                }
                // The peer wrote nothing, which is not the end.
                Ok(0) => {}
                read => return read,
            }
        }
    }

    /// Writes some of `bytes`. A write that is cancelled may be partly done, so one that must not
    /// block is not tried, and one that times out ends the connection.
    pub fn write(&self, bytes: &[u8], timeout: Option<Duration>) -> io::Result<usize> {
        if timeout == Some(Duration::ZERO) {
            return Err(ErrorKind::TimedOut.into());
        }
        // SAFETY: `bytes` outlives the operation.
        let start = |pipe, state| unsafe {
            WriteFile(
                pipe,
                bytes.as_ptr(),
                bytes.len().min(BUFFER as usize) as u32,
                null_mut(),
                state,
            )
        };
        let written =
            self.with_pipe(|pipe| overlapped(pipe, &self.written, &self.stopped, timeout, start));
        if written.as_ref().is_err_and(|error| error.kind() == ErrorKind::TimedOut) {
            self.shut_down();
        }
        written
    }

    /// Waits until the peer has closed the pipe, or this end is shut down. Windows has no event for the
    /// first, short of reading, so this asks now and then.
    pub fn wait_for_hang_up(&self) {
        use windows_sys::Win32::System::Pipes::PeekNamedPipe;

        const POLL_MILLIS: u32 = 100;
        let is_open = |pipe: &OwnedHandle| {
            let (no_buffer, no_count) = (null_mut(), null_mut());
            // SAFETY: the handle is open, and each of the pointers may be null.
            unsafe {
                PeekNamedPipe(pipe.as_raw_handle(), no_buffer, 0, no_count, no_count, no_count) != 0
            }
        };
        while self.pipe.read().as_ref().is_some_and(is_open) {
            // SAFETY: the handle is open.
            unsafe { WaitForSingleObject(self.stopped.0.as_raw_handle(), POLL_MILLIS) };
        }
    }

    /// Ends the connection. The peer can still read what was written.
    pub fn shut_down(&self) {
        // First, so that a blocked read or write ends and lets go of the lock.
        self.stopped.set();
        *self.pipe.write() = None;
    }
}

fn owner_of(pipe: &OwnedHandle) -> io::Result<String> {
    use windows_sys::Win32::Foundation::LocalFree;
    use windows_sys::Win32::Security::Authorization::{GetSecurityInfo, SE_KERNEL_OBJECT};
    use windows_sys::Win32::Security::OWNER_SECURITY_INFORMATION;

    let (mut owner, mut descriptor) = (null_mut(), null_mut());
    // SAFETY: the handle is open, and `owner` points into `descriptor`, which is freed after its use.
    unsafe {
        let (pipe, what) = (pipe.as_raw_handle(), OWNER_SECURITY_INFORMATION);
        let (group, access, audit) = (null_mut(), null_mut(), null_mut());
        let code = GetSecurityInfo(
            pipe,
            SE_KERNEL_OBJECT,
            what,
            &mut owner,
            group,
            access,
            audit,
            &mut descriptor,
        );
        if code != 0 {
            return Err(io::Error::from_raw_os_error(code as i32));
        }
        let sid = accounts::text_of(owner);
        LocalFree(descriptor);
        sid
    }
}
