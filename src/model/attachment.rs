//! Files that are to be sent.

use std::{
    fmt,
    panic::{AssertUnwindSafe, catch_unwind},
    path::PathBuf,
    sync::Arc,
};

use bytes::Bytes;

/// A file to send with a message, of up to [5 MiB](crate::Config::max_file_size) by default. It is
/// cheap to clone.
///
/// Each file takes three requests before its message goes out. A queued file is copied into the
/// outbox. After a restart it is uploaded afresh, which can leave an unused copy on the channel.
///
/// The message lists a URL for each file, for PubNub's own SDKs. That URL holds no token, so Access
/// Manager refuses it. An app on such an SDK must build its own from the file's `id` and `name`.
#[derive(Debug, Clone)]
#[must_use]
pub struct Attachment {
    pub(crate) upload: Upload,
    pub(crate) path: Option<PathBuf>,
    /// Gives the type from the name, unless one is stated. Where an app states every type, inlining
    /// shows this to be unused, and the linker drops a table that adds 25 kB to a page.
    pub(crate) guess_type: Option<fn(&str) -> &'static str>,
}

impl Attachment {
    /// A file with this name and these contents. For a file on disk, use [`path`](Self::path).
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// let message = room.send_text("Minutes").attach(Attachment::bytes("notes.txt", "Hello")).await?;
    /// let file = &message.files()[0];
    /// assert_eq!((file.name(), file.mime_type(), file.size()), ("notes.txt", Some("text/plain"), Some(5)));
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// The send that carries it fails with [`InvalidInput`](crate::ErrorKind::InvalidInput), before
    /// any request, if the file is over [`max_file_size`](crate::Config::max_file_size), or if its
    /// name is empty or over 250 characters.
    #[inline(always)]
    #[expect(clippy::inline_always, reason = "see `guess_type`")]
    pub fn bytes(name: impl Into<String>, data: impl Into<Vec<u8>>) -> Self {
        let upload = Upload {
            name: name.into(),
            mime_type: String::new(),
            data: data.into().into(),
            progress: Progress::default(),
        };
        Self { upload, path: None, guess_type: Some(guess_type) }
    }

    /// The file at this path, named after the path's last part. It is read once, when the send is
    /// awaited. For contents in memory, use [`bytes`](Self::bytes).
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// # let directory = tempfile::tempdir()?;
    /// let path = directory.path().join("notes.txt");
    /// std::fs::write(&path, "Hello")?;
    /// let message = room.send_text("Minutes").attach(Attachment::path(path)).await?;
    /// assert_eq!(message.files()[0].name(), "notes.txt");
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// The send that carries it fails with [`InvalidInput`](crate::ErrorKind::InvalidInput) if the
    /// path is not a regular file that can be read, and in the cases of [`bytes`](Self::bytes).
    pub fn path(path: impl Into<PathBuf>) -> Self {
        let path = path.into();
        let named = Self::bytes(path.file_name().unwrap_or_default().to_string_lossy(), []);
        Self { path: Some(path), ..named }
    }

    /// The type that readers are told. Default: guessed from the name.
    #[inline(always)]
    #[expect(clippy::inline_always, reason = "see `guess_type`")]
    pub fn mime_type(mut self, mime_type: impl Into<String>) -> Self {
        self.guess_type = None;
        self.upload.mime_type = mime_type.into();
        self
    }

    /// Calls `report` with the bytes sent so far and the total. It runs on the client's runtime, and
    /// starts again from zero if the upload does.
    pub fn on_progress(mut self, report: impl Fn(u64, u64) + Send + Sync + 'static) -> Self {
        self.upload.progress = Progress::new(report);
        self
    }

    /// The name that it is sent under.
    pub fn name(&self) -> &str {
        &self.upload.name
    }
}

fn guess_type(name: &str) -> &'static str {
    mime_guess::from_path(name).first_raw().unwrap_or("application/octet-stream")
}

/// An attachment that has been read and checked.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Upload {
    pub(crate) name: String,
    pub(crate) mime_type: String,
    pub(crate) data: Bytes,
    pub(crate) progress: Progress,
}

impl fmt::Debug for Upload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Upload")
            .field("name", &self.name)
            .field("bytes", &self.data.len())
            .finish_non_exhaustive()
    }
}

/// A caller's callback, which makes no difference to what it is part of.
#[derive(Clone, Default)]
pub(crate) struct Progress {
    report: Option<Arc<dyn Fn(u64, u64) + Send + Sync>>,
}

impl Progress {
    pub(crate) fn new(report: impl Fn(u64, u64) + Send + Sync + 'static) -> Self {
        Self { report: Some(Arc::new(report)) }
    }

    pub(crate) fn report(&self, done: u64, total: u64) {
        if let Some(report) = &self.report {
            // Its panic must not end the outbox.
            let _ = catch_unwind(AssertUnwindSafe(|| report(done, total)));
        }
    }
}

impl PartialEq for Progress {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Eq for Progress {}

impl fmt::Debug for Progress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Progress").finish_non_exhaustive()
    }
}
