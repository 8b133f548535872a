//! The socket, and the threads that turn its connections into one queue of events.

use std::fs::{self, File, Permissions};
use std::io::{self, BufReader, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread;
use std::time::Duration;

use espalier_support::{Error, Result};

use crate::Port;
use crate::frame::{self, Frame, Kind};

/// `sockaddr_un` holds 104 bytes on macOS, and 108 on Linux.
const LONGEST_ADDRESS: usize = 100;

pub enum Event {
    Joined(UnixStream),
    Frame(Frame),
    /// With what was wrong, unless the connection just closed.
    Left(Option<String>),
}

/// With the bytes that it still has room for.
#[derive(Clone)]
struct Queue(Sender<(usize, Event)>, Arc<AtomicUsize>);

pub struct Listener {
    path: PathBuf,
    events: Receiver<(usize, Event)>,
    room: Arc<AtomicUsize>,
    /// By port, for the greeting: whether a generator has it.
    pub claimed: Arc<[AtomicBool]>,
}

impl Listener {
    pub fn bind(path: &Path, home: &Path, ports: &[Port]) -> Result<Self> {
        let socket = bind_privately(path).map_err(|error| Error::io(path, &error))?;
        let (sender, events) = channel();
        // Reading never pauses, or two full sockets could block each other. The windows bound the queue instead.
        let room = Arc::new(AtomicUsize::new((ports.len() + 4) * frame::WINDOW_BYTES));
        let claimed: Arc<[AtomicBool]> = ports.iter().map(|_| AtomicBool::new(false)).collect();
        let (home, ports, flags, queue) =
            (home.to_owned(), ports.to_vec(), claimed.clone(), Queue(sender, room.clone()));
        thread::spawn(move || {
            for (client, stream) in socket.incoming().flatten().enumerate() {
                let (greeting, queue) = (greeting(&home, &ports, &flags), queue.clone());
                thread::spawn(move || serve(client, stream, &greeting, &queue));
            }
        });
        Ok(Self { path: path.into(), events, room, claimed })
    }

    /// The next event, with the number of its connection.
    pub fn next_event(&self, patience: Duration) -> Option<(usize, Event)> {
        let (client, event) = self.events.recv_timeout(patience).ok()?;
        if let Event::Frame(frame) = &event {
            self.room.fetch_add(frame.wire_bytes(), Ordering::Relaxed);
        }
        Some((client, event))
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}

/// Binds inside a private folder and then moves the socket out, so that it is never open to other users.
fn bind_privately(path: &Path) -> io::Result<UnixListener> {
    let folder = path.parent().unwrap_or(Path::new("."));
    let private = tempfile::Builder::new().prefix(".").permissions(Permissions::from_mode(0o700)).tempdir_in(folder)?;
    let staged = private.path().join("s");
    let socket = if staged.as_os_str().len() <= LONGEST_ADDRESS {
        UnixListener::bind(&staged)?
    } else {
        let handle = File::open(private.path())?;
        UnixListener::bind(format!("/proc/self/fd/{}/s", handle.as_raw_fd()))?
    };
    fs::set_permissions(&staged, Permissions::from_mode(0o600))?;
    fs::rename(&staged, path)?;
    Ok(socket)
}

fn greeting(home: &Path, ports: &[Port], claimed: &[AtomicBool]) -> Vec<u8> {
    let mut text = format!("{}\0{}", frame::PROTOCOL, home.display());
    for (port, claimed) in ports.iter().zip(claimed) {
        let direction = if port.inbound { "in" } else { "out" };
        let state = if claimed.load(Ordering::Relaxed) { "taken" } else { "free" };
        text += &format!("\0{direction} {} {state} {}", port.width_bytes, port.name);
    }
    let mut bytes = Vec::new();
    frame::encode(&mut bytes, Kind::Hello, 0, 0, frame::WINDOW_BYTES as u64, &[text.as_bytes()]);
    bytes
}

/// Ends with the connection, or when the simulation has stopped listening.
fn serve(client: usize, mut stream: UnixStream, greeting: &[u8], Queue(events, room): &Queue) -> Option<()> {
    stream.write_all(greeting).ok()?;
    events.send((client, Event::Joined(stream.try_clone().ok()?))).ok()?;
    let mut source = BufReader::with_capacity(1 << 16, stream);
    loop {
        match Frame::read(&mut source) {
            Ok(frame) => {
                let reserve = |room: usize| room.checked_sub(frame.wire_bytes());
                if room.fetch_update(Ordering::Relaxed, Ordering::Relaxed, reserve).is_err() {
                    return events.send((client, Event::Left(Some(frame::OVERDRAWN.into())))).ok();
                }
                events.send((client, Event::Frame(frame))).ok()?;
            }
            Err(error) => {
                let fault = (error.kind() == io::ErrorKind::InvalidData).then(|| error.to_string());
                return events.send((client, Event::Left(fault))).ok();
            }
        }
    }
}
