use std::{fmt, io, path::Path};

/// The stable kind of a failure. `ts/support/errors.ts` gives each its exit status.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Code {
    InvalidArgument,
    FileNotFound,
    /// A file whose content is malformed.
    InvalidInput,
    /// Valid input that Espalier cannot handle.
    Unsupported,
    /// A stored file from a later release.
    NewerFormat,
    CompileError,
    InvalidGraph,
    PlacementFailed,
    MissingTool,
    IoError,
    RunFailed,
    Aborted,
    Internal,
}

impl Code {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::InvalidArgument => "INVALID_ARGUMENT",
            Self::FileNotFound => "FILE_NOT_FOUND",
            Self::InvalidInput => "INVALID_INPUT",
            Self::Unsupported => "UNSUPPORTED",
            Self::NewerFormat => "NEWER_FORMAT",
            Self::CompileError => "COMPILE_ERROR",
            Self::InvalidGraph => "INVALID_GRAPH",
            Self::PlacementFailed => "PLACEMENT_FAILED",
            Self::MissingTool => "MISSING_TOOL",
            Self::IoError => "IO_ERROR",
            Self::RunFailed => "RUN_FAILED",
            Self::Aborted => "ABORTED",
            Self::Internal => "INTERNAL",
        }
    }
}

/// A failure as the user sees it: the message names the file, the place and the cause.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    pub code: Code,
    pub message: String,
}

pub type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    pub fn new(code: Code, message: impl Into<String>) -> Self {
        Self { code, message: message.into() }
    }

    pub fn invalid_argument(message: impl Into<String>) -> Self {
        Self::new(Code::InvalidArgument, message)
    }

    pub fn invalid_input(message: impl Into<String>) -> Self {
        Self::new(Code::InvalidInput, message)
    }

    pub fn unsupported(message: impl Into<String>) -> Self {
        Self::new(Code::Unsupported, message)
    }

    /// Tells a path that the user got wrong from a failure of the machine.
    pub fn io(path: &Path, error: &io::Error) -> Self {
        use io::ErrorKind::*;
        let (code, cause) = match error.kind() {
            NotFound | NotADirectory => (Code::FileNotFound, "no such file or folder".into()),
            IsADirectory => (Code::InvalidArgument, "is a folder, not a file".into()),
            PermissionDenied | ReadOnlyFilesystem => (Code::InvalidArgument, "permission denied".into()),
            AlreadyExists => (Code::InvalidArgument, "a file is in the way".into()),
            InvalidFilename => (Code::InvalidArgument, "the name is too long".into()),
            // Rust has no stable name for ELOOP.
            _ if error.raw_os_error() == Some(if cfg!(target_os = "linux") { 40 } else { 62 }) => {
                (Code::InvalidArgument, "its links lead in a circle".into())
            }
            StorageFull => (Code::IoError, "the disk is full".into()),
            _ => (Code::IoError, error.to_string()),
        };
        Self::new(code, cause).at(path.display())
    }

    /// Puts a file, line, layer or kernel in front of the message.
    pub fn at(self, place: impl fmt::Display) -> Self {
        Self { message: format!("{place}: {}", self.message), ..self }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.message)
    }
}

impl std::error::Error for Error {}
