//! A working directory of the job's own, which fills itself as the job's code asks for files.
//!
//! It is a mirror of the file system below a temporary root. What the code reads appears as a link to the real file,
//! and what it writes stays in the mirror, from where `ts/simulator/project/private-folder.ts` collects it. The usual
//! output folder is a link to this job's own. A job that touches no file never gets a mirror.

use std::cell::Cell;
use std::collections::HashSet;
use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{DirBuilderExt, symlink};
use std::path::{Component, Path, PathBuf};
use std::sync::{Mutex, OnceLock, PoisonError};

const OUTPUT_FOLDERS: [&str; 2] = ["aiesimulator_output", "x86simulator_output"];

#[derive(Clone, Copy, PartialEq)]
pub enum Intent {
    Read,
    /// Read the names in a folder.
    List,
    /// Write a file and keep its content.
    Update,
    Replace,
}

pub struct Plan {
    /// The real working directory.
    pub home: PathBuf,
    /// Gets the mirror, and the list of the paths that were asked for.
    pub scratch: PathBuf,
    /// One of `OUTPUT_FOLDERS`, and where it leads.
    pub output_name: PathBuf,
    pub output_dir: PathBuf,
    /// Its files lie over those of `home`. Without it, only code that names the output folder gets a mirror.
    pub input_dir: Option<PathBuf>,
}

struct Mirror {
    plan: &'static Plan,
    root: &'static Path,
    /// The mirror of `plan.home`.
    home: PathBuf,
    /// A path is fetched once, so that a file which the job has removed stays away.
    fetched: HashSet<PathBuf>,
    links: HashSet<PathBuf>,
    folders: Vec<PathBuf>,
    asked: File,
}

static PLAN: OnceLock<Plan> = OnceLock::new();
static ROOT: OnceLock<PathBuf> = OnceLock::new();
static MIRROR: Mutex<Option<Mirror>> = Mutex::new(None);

thread_local! {
    /// Our own work on the mirror comes through the same functions of the C library.
    static AT_WORK: Cell<bool> = const { Cell::new(false) };
}

pub fn adopt(plan: Plan) {
    PLAN.get_or_init(|| plan);
    extern "C" fn before_fork() {
        before_command(b"");
    }
    if cfg!(target_os = "linux") {
        // SAFETY: the handler is a plain function.
        unsafe { libc::pthread_atfork(Some(before_fork), None, None) };
    } else {
        // Only Linux lets us see the code's calls, so elsewhere all is linked ahead.
        before_fork();
    }
}

/// Call it before the job's code uses `path`.
pub fn before_use(path: &[u8], intent: Intent) {
    let given = Path::new(OsStr::from_bytes(path));
    if given.is_relative() || ROOT.get().is_some_and(|root| given.starts_with(root)) {
        with_mirror(path, |mirror| mirror.prepare(given, intent));
    }
}

/// Call it before the job's code starts a program, whose calls we cannot see.
pub fn before_command(command: &[u8]) {
    with_mirror(command, |mirror| {
        let mut intent = Intent::Read;
        for piece in command.split_inclusive(|byte| b" \t\n;|&<>()\"'=`".contains(byte)) {
            let word = piece.split(|byte| b" \t\n;|&<>()\"'=`".contains(byte)).next().unwrap_or_default();
            if !word.is_empty() {
                mirror.prepare(Path::new(OsStr::from_bytes(word)), std::mem::replace(&mut intent, Intent::Read));
            }
            if piece.ends_with(b">") {
                intent = if intent == Intent::Replace { Intent::Update } else { Intent::Replace };
            }
        }
        mirror.folders.clone().iter().for_each(|folder| mirror.fill(folder));
    });
}

fn with_mirror(mention: &[u8], work: impl FnOnce(&mut Mirror)) {
    let Some(plan) = PLAN.get().filter(|_| !AT_WORK.replace(true)) else { return };
    let mut mirror = MIRROR.lock().unwrap_or_else(PoisonError::into_inner);
    let name = plan.output_name.as_os_str().as_bytes();
    if mirror.is_none() && (plan.input_dir.is_some() || mention.windows(name.len()).any(|part| part == name)) {
        let entered = Mirror::enter(plan).map_err(|error| espalier_support::Error::io(&plan.scratch, &error));
        // Going on in the shared folder could pass another run's output for this one's.
        *mirror = Some(entered.unwrap_or_else(|error| espalier_adf::refuse(&error)));
    }
    if let Some(mirror) = mirror.as_mut() {
        work(mirror);
    }
    AT_WORK.set(false);
}

impl Mirror {
    fn enter(plan: &'static Plan) -> io::Result<Self> {
        fs::DirBuilder::new().mode(0o700).create(&plan.scratch)?;
        let root = fs::canonicalize(&plan.scratch)?.join("mirror");
        let root = ROOT.get_or_init(|| root);
        let home = root.join(plan.home.strip_prefix("/").unwrap_or(&plan.home));
        fs::create_dir_all(&home)?;
        // If it cannot be made, the first output file says why.
        let _ = fs::create_dir_all(&plan.output_dir);
        symlink(&plan.output_dir, home.join(&plan.output_name))?;
        std::env::set_current_dir(&home)?;
        // In a batch, the other mode's folder can only hold the output of some other run.
        let hidden = OUTPUT_FOLDERS.iter().filter(|_| plan.input_dir.is_some()).map(|name| home.join(name));
        let fetched = hidden.chain(home.ancestors().map(Into::into)).collect();
        let asked = File::create(plan.scratch.join("asked"))?;
        Ok(Self { plan, root, folders: vec![home.clone()], home, fetched, links: HashSet::new(), asked })
    }

    fn prepare(&mut self, path: &Path, intent: Intent) {
        let Ok(mut at) = std::env::current_dir() else { return };
        let mut parts = path.components().peekable();
        while let Some(part) = parts.next() {
            match part {
                Component::CurDir => {}
                Component::ParentDir => drop(at.pop()),
                _ => at.push(part),
            }
            if at == self.home.join(&self.plan.output_name) {
                return;
            }
            if at.starts_with(self.root) {
                self.fetch(&at, if parts.peek().is_none() { intent } else { Intent::Read });
            }
        }
        if intent == Intent::List && at.starts_with(self.root) {
            self.fill(&at);
        }
    }

    /// What a path of the mirror stands for, the uppermost first.
    fn originals(&self, path: &Path) -> Vec<PathBuf> {
        let input =
            self.plan.input_dir.iter().filter_map(|folder| Some(folder.join(path.strip_prefix(&self.home).ok()?)));
        input.chain(path.strip_prefix(self.root).map(|rest| Path::new("/").join(rest))).collect()
    }

    /// A failure here shows as that of the call which the job is about to make.
    fn fetch(&mut self, path: &Path, intent: Intent) {
        let is_linked = self.links.contains(path);
        if !self.fetched.insert(path.into()) && !is_linked {
            return;
        }
        let originals = self.originals(path);
        if let Some(real) = originals.last().filter(|_| intent != Intent::Replace) {
            let _ = self.asked.write_all(&[real.as_os_str().as_bytes(), b"\0"].concat());
        }
        let Some((original, found)) = originals.iter().find_map(|one| Some((one, one.metadata().ok()?))) else {
            return;
        };
        let becomes_own = found.is_dir() || (found.is_file() && matches!(intent, Intent::Update | Intent::Replace));
        if !becomes_own {
            if !is_linked {
                self.link(original, path);
            }
            return;
        }
        if is_linked && !(self.links.remove(path) && path.is_symlink() && fs::remove_file(path).is_ok()) {
            return;
        }
        if found.is_dir() && fs::create_dir(path).is_ok() {
            self.folders.push(path.into());
            if is_linked {
                self.fill(path);
            }
        } else if intent == Intent::Update {
            let _ = fs::copy(original, path);
        }
    }

    /// Links all that the folder has not fetched yet.
    fn fill(&mut self, folder: &Path) {
        let entries = self.originals(folder).into_iter().flat_map(fs::read_dir).flatten().flatten();
        for entry in entries.collect::<Vec<_>>() {
            let path = folder.join(entry.file_name());
            if self.links.contains(&path)
                && path.is_dir()
                && path.canonicalize().ok() != entry.path().canonicalize().ok()
            {
                // Both layers have this folder, so it must be merged.
                self.fetch(&path, Intent::Read);
            } else if self.fetched.insert(path.clone()) {
                self.link(&entry.path(), &path);
            }
        }
    }

    fn link(&mut self, original: &Path, path: &Path) {
        if symlink(original, path).is_ok() {
            self.links.insert(path.into());
        }
    }
}
