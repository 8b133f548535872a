//! Starts each job as a fork of this warm process, and passes on what it writes.
//!
//! The server never loads a project, so each job has fresh state. It has one thread, so that a fork is safe. A fork
//! of Node itself would stop the caller's event loop for as long as its page tables take to copy.

use std::ffi::{OsStr, c_int};
use std::fs::File;
use std::io::{self, Read, Write};
use std::mem::ManuallyDrop;
use std::os::fd::{AsRawFd, FromRawFd, RawFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::UnixStream;
use std::sync::atomic::{AtomicI32, Ordering};

use crate::frames::{self, Frame};
use crate::private_folder::{self, Plan};

/// The line to Node, and in a job the line to the server.
const LINE: RawFd = 3;
/// Where a job's standard output or error goes, unless it is the server's own descriptor 1 or 2.
const TO_NOWHERE: u8 = 0;
const TO_NODE: u8 = 3;
/// A terminal sends these to Node's whole group. What becomes of the jobs is then up to Node.
const IGNORED_SIGNALS: [c_int; 4] = [libc::SIGINT, libc::SIGTERM, libc::SIGHUP, libc::SIGQUIT];
const CAUGHT_SIGNALS: [c_int; 3] = [libc::SIGCHLD, libc::SIGTSTP, libc::SIGCONT];

/// The handler writes each signal's number here.
static SIGNAL_PIPE: AtomicI32 = AtomicI32::new(-1);

struct Job {
    number: u32,
    /// Also its process group.
    process: libc::pid_t,
    /// What it writes to each of its descriptors, until that is closed.
    streams: Vec<(u8, UnixStream)>,
}

struct Server {
    node: ManuallyDrop<File>,
    jobs: Vec<Job>,
    unsent: Vec<u8>,
    signals: (UnixStream, UnixStream),
}

enum Role {
    Server,
    Job,
}

/// Loading and relocating it takes longer than a small simulation.
pub fn load_cpp_library() {
    let name = if cfg!(target_os = "macos") { c"libc++.1.dylib" } else { c"libstdc++.so.6" };
    // SAFETY: its constructors start no thread. If this fails, each job loads its own.
    unsafe { libc::dlopen(name.as_ptr(), libc::RTLD_NOW | libc::RTLD_LOCAL) };
}

/// Returns in each job. The server itself ends, with all its jobs, once Node has gone.
pub fn serve() {
    let Ok(mut server) = Server::new() else { std::process::exit(1) };
    loop {
        match server.turn() {
            Ok(Role::Server) => {}
            Ok(Role::Job) => break,
            Err(_) => {
                server.signal_all(libc::SIGKILL);
                // SAFETY: waits for our own children, all of which have been killed.
                while unsafe { libc::wait(std::ptr::null_mut()) } > 0 {}
                std::process::exit(0)
            }
        }
    }
    for signal in IGNORED_SIGNALS.into_iter().chain(CAUGHT_SIGNALS) {
        set_handler(signal, libc::SIG_DFL);
    }
    // A job is in the terminal's background, and may print all the same.
    set_handler(libc::SIGTTOU, libc::SIG_IGN);
}

impl Server {
    fn new() -> io::Result<Self> {
        std::env::set_current_dir("/")?;
        let signals = UnixStream::pair()?;
        signals.0.set_nonblocking(true)?;
        SIGNAL_PIPE.store(signals.0.as_raw_fd(), Ordering::Relaxed);
        IGNORED_SIGNALS.into_iter().for_each(|signal| set_handler(signal, libc::SIG_IGN));
        CAUGHT_SIGNALS.into_iter().for_each(|signal| set_handler(signal, note_signal as extern "C" fn(c_int) as usize));
        // SAFETY: the descriptor is never closed, and a missing one only makes reads and writes fail.
        let node = ManuallyDrop::new(unsafe { File::from_raw_fd(LINE) });
        Ok(Self { node, jobs: Vec::new(), unsent: Vec::new(), signals })
    }

    fn turn(&mut self) -> io::Result<Role> {
        let streams = self.jobs.iter().flat_map(|job| &job.streams).map(|(_, stream)| stream.as_raw_fd());
        let watched = [LINE, self.signals.1.as_raw_fd()].into_iter().chain(streams);
        let mut polled: Vec<_> = watched.map(|fd| libc::pollfd { fd, events: libc::POLLIN, revents: 0 }).collect();
        // SAFETY: the list has that length. After an interruption nothing is ready, and the next turn tries again.
        unsafe { libc::poll(polled.as_mut_ptr(), polled.len() as libc::nfds_t, -1) };
        let mut ready = polled[2..].iter().map(|one| one.revents != 0);
        for job in &mut self.jobs {
            job.streams.retain(|stream| ready.next() != Some(true) || relay(job.number, stream, &mut self.unsent));
        }
        if polled[1].revents != 0 {
            self.take_signals()?;
        }
        if polled[0].revents != 0 {
            let Frame { kind, job: number, body } = frames::read(&mut *self.node)?;
            match (kind, self.jobs.iter().find(|job| job.number == number)) {
                (frames::SIGNAL, Some(job)) => job.signal(body[0].into()),
                (frames::START, _) => match self.start(number, &body) {
                    Ok(Role::Job) => return Ok(Role::Job),
                    Ok(Role::Server) => {}
                    Err(error) => {
                        frames::write(&mut self.unsent, frames::REFUSED, number, error.to_string().as_bytes())
                    }
                },
                _ => {}
            }
        }
        self.node.write_all(&self.unsent)?;
        self.unsent.clear();
        Ok(Role::Server)
    }

    fn start(&mut self, number: u32, order: &[u8]) -> io::Result<Role> {
        let (targets, rest) = order.split_at(2);
        let fields: Vec<_> = rest.split(|&byte| byte == 0).map(OsStr::from_bytes).collect();
        let [folder, scratch, output_name, output_dir, input_dir, request] = fields[..] else {
            return Err(io::ErrorKind::InvalidFilename.into());
        };
        let (mut ours, mut theirs) = (Vec::new(), Vec::new());
        for (descriptor, target) in [(1, targets[0]), (2, targets[1]), (LINE as u8, TO_NODE)] {
            let end: std::os::fd::OwnedFd = match target {
                TO_NOWHERE => File::create("/dev/null")?.into(),
                TO_NODE => {
                    let (our_end, their_end) = UnixStream::pair()?;
                    ours.push((descriptor, our_end));
                    their_end.into()
                }
                // SAFETY: descriptors 1 and 2 stay open.
                own => unsafe { std::os::fd::BorrowedFd::borrow_raw(own.into()) }.try_clone_to_owned()?,
            };
            theirs.push((descriptor, end));
        }
        std::env::set_current_dir(folder)?;
        // SAFETY: this process has one thread.
        let process = unsafe { libc::fork() };
        if process < 0 {
            return Err(io::Error::last_os_error());
        }
        // In a group of its own, a job can signal neither Node nor other jobs by accident. Both sides set it, so
        // that it holds whichever runs first.
        // SAFETY: a plain system call.
        unsafe { libc::setpgid(process, process) };
        if process == 0 {
            for (descriptor, end) in theirs {
                // SAFETY: `end` is open, and nothing in a job owns the descriptor that it replaces.
                unsafe { libc::dup2(end.as_raw_fd(), descriptor.into()) };
            }
            if !scratch.is_empty() {
                private_folder::adopt(Plan {
                    home: folder.into(),
                    scratch: scratch.into(),
                    output_name: output_name.into(),
                    output_dir: output_dir.into(),
                    input_dir: (!input_dir.is_empty()).then(|| input_dir.into()),
                });
            }
            return Ok(Role::Job);
        }
        drop(theirs);
        let _ = std::env::set_current_dir("/");
        if let Some((_, line)) = ours.last_mut() {
            // A job that dies this early breaks the line; its exit tells why.
            let _ = line.write_all(request.as_bytes());
        }
        self.jobs.push(Job { number, process, streams: ours });
        Ok(Role::Server)
    }

    fn take_signals(&mut self) -> io::Result<()> {
        let mut numbers = [0; 64];
        let count = self.signals.1.read(&mut numbers)?;
        for &number in &numbers[..count] {
            // Ctrl-Z and `fg` reach only Node's group.
            match c_int::from(number) {
                libc::SIGTSTP => self.signal_all(libc::SIGSTOP),
                libc::SIGCONT => self.signal_all(libc::SIGCONT),
                _ => {}
            }
        }
        let mut status = 0;
        // SAFETY: a plain system call.
        while let process @ 1.. = unsafe { libc::waitpid(-1, &mut status, libc::WNOHANG) } {
            if let Some(index) = self.jobs.iter().position(|job| job.process == process) {
                self.jobs.swap_remove(index).conclude(status, &mut self.unsent);
            }
        }
        Ok(())
    }

    fn signal_all(&self, signal: c_int) {
        self.jobs.iter().for_each(|job| job.signal(signal));
    }
}

impl Job {
    fn signal(&self, signal: c_int) {
        // SAFETY: a plain system call.
        unsafe { libc::kill(-self.process, signal) };
    }

    fn conclude(self, status: c_int, unsent: &mut Vec<u8>) {
        // Whatever it has started goes with it.
        self.signal(libc::SIGKILL);
        for stream in &self.streams {
            let _ = stream.1.shutdown(std::net::Shutdown::Write);
            let _ = stream.1.set_nonblocking(true);
            // What has left the group could write for ever, so only a socket's worth is taken.
            (0..256).take_while(|_| relay(self.number, stream, unsent)).for_each(drop);
        }
        let ending = if libc::WIFEXITED(status) { [libc::WEXITSTATUS(status), 0] } else { [0, libc::WTERMSIG(status)] };
        frames::write(unsent, frames::ENDED, self.number, &ending.map(|number| number as u8));
    }
}

/// Passes on one read, and tells whether more may follow.
fn relay(job: u32, (descriptor, stream): &(u8, UnixStream), unsent: &mut Vec<u8>) -> bool {
    let mut bytes = [0; 1 << 14];
    match (&*stream).read(&mut bytes) {
        Ok(0) => false,
        Ok(count) => {
            frames::write(unsent, *descriptor, job, &bytes[..count]);
            true
        }
        Err(error) => error.kind() == io::ErrorKind::Interrupted,
    }
}

extern "C" fn note_signal(signal: c_int) {
    // SAFETY: `write` may be called in a handler. A full pipe wakes the server anyway.
    unsafe { libc::write(SIGNAL_PIPE.load(Ordering::Relaxed), [signal as u8].as_ptr().cast(), 1) };
}

fn set_handler(signal: c_int, handler: libc::sighandler_t) {
    // SAFETY: each handler is one of libc's constants, or `note_signal`.
    unsafe { libc::signal(signal, handler) };
}
