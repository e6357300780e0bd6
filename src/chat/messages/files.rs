//! Files that have been sent.

use std::time::SystemTime;

use futures_util::StreamExt;
use serde_json::{Value, json};

use super::message::Message;
use crate::{
    awaitable::{awaitable, plain_calls},
    chat::{client::chat::Chat, entities::channel::Channel},
    conventions::{
        digests::{is_uploaded_by, without_uploader},
        references::CLEAR_FILE,
    },
    model::{
        ChannelId, Content, Encryption, Error, ErrorKind, ListedFile, Post, Progress, Result,
        Stamp, Text,
    },
    rest::files::{self, StoredFile},
    stream::Paged,
    unsent::Unsent,
};

/// A file on a channel. Its sender chose its name, its type and its contents.
#[derive(Debug, Clone)]
pub struct SharedFile {
    chat: Chat,
    channel: ChannelId,
    stored: StoredFile,
    name: String,
    mime_type: Option<String>,
    /// It came in a message that was not encrypted.
    is_clear: bool,
}

impl SharedFile {
    fn new(chat: &Chat, channel: &ChannelId, stored: StoredFile, mime_type: Option<&str>) -> Self {
        Self {
            chat: chat.clone(),
            channel: channel.clone(),
            name: harmless_name(without_uploader(&stored.name)),
            stored,
            mime_type: mime_type.map(str::to_owned),
            is_clear: false,
        }
    }

    /// A forwarded message's files stay on the channel where they were sent.
    pub(super) fn listed_in(chat: &Chat, channel: &ChannelId, post: &Post) -> Vec<Self> {
        let Some(trimmings) = post.text().map(Text::trimmings) else { return Vec::new() };
        let home = trimmings.original_channel.as_ref().unwrap_or(channel);
        let file = |listed: &ListedFile| {
            let stored = StoredFile {
                id: listed.id.clone(),
                name: listed.name.clone(),
                size: None,
                created: None,
            };
            Self {
                is_clear: post.encryption == Encryption::Clear || listed.is_clear,
                ..Self::new(chat, home, stored, listed.mime_type.as_deref())
            }
        };
        trimmings.files.iter().map(file).collect()
    }

    /// As a payload lists it.
    pub(super) fn entry(&self) -> Result<Value> {
        let url = files::public_url(&self.chat.client.transport, &self.channel, &self.stored)?;
        let mut entry = json!({ "id": self.stored.id, "name": self.stored.name, "url": url, "type": self.mime_type });
        if self.is_clear && self.chat.messaging().codec().cipher().is_some() {
            entry[CLEAR_FILE] = true.into();
        }
        Ok(entry)
    }

    pub(crate) fn stored_name(&self) -> &str {
        &self.stored.name
    }

    /// A back end would refuse to delete one that someone else has uploaded.
    pub(super) fn may_be_deleted(&self) -> bool {
        let me = self.chat.user_id();
        self.chat.backend().is_none_or(|backend| {
            is_uploaded_by(&self.stored.name, me) || backend.terms.borrow().moderators.contains(me)
        })
    }

    /// What identifies it on its channel.
    pub fn id(&self) -> &str {
        &self.stored.id
    }

    /// The channel that holds it.
    pub fn channel_id(&self) -> &ChannelId {
        &self.channel
    }

    /// Its name, with whatever could make it a path or a hidden file replaced by `_`.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The type that its sender claimed. Only a message says.
    pub fn mime_type(&self) -> Option<&str> {
        self.mime_type.as_deref()
    }

    /// Its stored size in bytes. Only [`Channel::get_files`] says.
    pub fn size(&self) -> Option<u64> {
        self.stored.size
    }

    /// When it was uploaded. Only [`Channel::get_files`] says.
    pub fn created(&self) -> Option<SystemTime> {
        Stamp::parse(self.stored.created.as_ref()?)?.to_system_time()
    }

    /// Fetches its contents, in two requests. The address comes from the service, never from a message.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// let message = room.send_text("Look").attach(Attachment::bytes("notes.txt", "Hello")).await?;
    /// assert_eq!(message.files()[0].download().await?, b"Hello");
    /// # Ok(()) }
    /// ```
    pub fn download(&self) -> Download {
        Download { file: self.clone(), progress: Progress::default() }
    }

    /// Deletes it, in one request. Messages go on listing it.
    pub fn delete(&self) -> DeleteFile {
        let file = self.clone();
        DeleteFile::new(async move {
            files::delete(&file.chat.client.transport, &file.channel, &file.stored).await
        })
    }
}

/// Safe to join to a directory, on Unix and on Windows.
fn harmless_name(name: &str) -> String {
    let name = name.replace(|c: char| c.is_control() || "/\\:".contains(c), "_");
    let stem = name.split('.').next().unwrap_or_default().trim().to_ascii_uppercase();
    let is_device = ["CON", "PRN", "AUX", "NUL"].contains(&&*stem)
        || stem.len() == 4
            && (stem.starts_with("COM") || stem.starts_with("LPT"))
            && stem.ends_with(|c: char| c.is_ascii_digit());
    if stem.is_empty() || is_device { format!("_{name}") } else { name }
}

plain_calls! {
    /// See [`SharedFile::delete`].
    DeleteFile -> ();
}

/// See [`SharedFile::download`]. Await it for the whole file, or call [`stream`](Self::stream).
#[must_use = "does nothing until awaited"]
#[derive(Debug)]
pub struct Download {
    file: SharedFile,
    progress: Progress,
}

impl Download {
    /// Calls `report` with the bytes received so far and the total. It runs on the client's runtime.
    pub fn on_progress(self, report: impl Fn(u64, u64) + Send + Sync + 'static) -> Self {
        Self { progress: Progress::new(report), ..self }
    }

    /// The contents in pieces, fetched as they are read. An encrypted file comes in one.
    pub fn stream(self) -> Paged<Vec<u8>> {
        let SharedFile { chat, channel, stored, is_clear, .. } = self.file;
        let transport = chat.client.transport.clone();
        let mut rest = files::download(transport.clone(), channel, stored, self.progress);
        Paged::new(async_stream::try_stream! {
            let cipher = chat.messaging().codec().cipher().filter(|_| !is_clear);
            let mut encrypted = Vec::new();
            while let (Some(chunk), next) = transport.runtime().run(StreamExt::into_future(rest)).await? {
                rest = next;
                match cipher {
                    Some(_) => encrypted.extend(chunk?),
                    None => yield Vec::from(chunk?),
                }
            }
            if let Some(cipher) = cipher {
                yield cipher.decrypt(&encrypted).ok_or_else(undecryptable)?;
            }
        })
    }

    async fn run(self) -> Result<Vec<u8>> {
        Ok(self.stream().into_vec().await?.concat())
    }
}

awaitable!(Download -> Vec<u8>);

fn undecryptable() -> Error {
    Error::new(ErrorKind::Decryption, "the file is not encrypted with this client's cipher key")
}

impl Message {
    /// The files that it lists.
    pub fn files(&self) -> &[SharedFile] {
        self.parts.as_ref().map_or(&[], |parts| &parts.files)
    }
}

impl Channel {
    /// Its files, ordered by id, at one request for each 100.
    pub fn get_files(&self) -> GetFiles {
        GetFiles { channel: self.clone() }
    }
}

/// See [`Channel::get_files`]. Await it for all of them, or call [`stream`](Self::stream).
#[must_use = "does nothing until awaited"]
#[derive(Debug)]
pub struct GetFiles {
    channel: Channel,
}

impl GetFiles {
    /// Every file, fetched a page at a time as it is read.
    pub fn stream(self) -> Paged<SharedFile> {
        let (chat, channel) = (self.channel.chat.clone(), self.channel.id().clone());
        Paged::new(async_stream::try_stream! {
            let mut cursor = None;
            loop {
                let page = files::list(&chat.client.transport, &channel, cursor.as_deref()).await?;
                let is_last = page.next.is_none() || page.next == cursor || page.data.is_empty();
                for stored in page.data {
                    yield SharedFile::new(&chat, &channel, stored, None);
                }
                if is_last {
                    break;
                }
                cursor = page.next;
            }
        })
    }

    async fn run(self) -> Result<Vec<SharedFile>> {
        self.stream().into_vec().await
    }
}

awaitable!(GetFiles -> Vec<SharedFile>);

impl Chat {
    /// Goes on from where an earlier attempt stopped.
    pub(crate) async fn upload_files(&self, send: &Unsent) -> Result<()> {
        let done = send.uploaded.lock().len();
        for upload in send.content.uploads.iter().skip(done) {
            let data = match self.messaging().codec().cipher() {
                Some(cipher) => cipher.encrypt(&upload.data)?.into(),
                None => upload.data.clone(),
            };
            let stored = files::upload(
                &self.client.transport,
                &send.channel,
                &upload.name,
                data,
                upload.progress.clone(),
            )
            .await?;
            // The message is what readers go by.
            if let Err(error) =
                self.messaging().announce_file(&send.channel, &stored.id, &stored.name).await
            {
                tracing::debug!(error = %error.for_log(), "a file was not announced");
            }
            let entry =
                SharedFile::new(self, &send.channel, stored, Some(&upload.mime_type)).entry()?;
            send.uploaded.lock().push(entry);
        }
        Ok(())
    }

    /// As large as it will be when published, for that to be checked before any request.
    pub(super) fn as_if_uploaded(&self, channel: &ChannelId, content: &Content) -> Result<Content> {
        let entries = content.uploads.iter().map(|upload| {
            let stored = StoredFile {
                id: uuid::Uuid::nil().to_string(),
                name: files::stored_name(&self.client.transport, &upload.name),
                size: None,
                created: None,
            };
            SharedFile::new(self, channel, stored, Some(&upload.mime_type)).entry()
        });
        Ok(content.with_files(entries.collect::<Result<_>>()?))
    }
}
