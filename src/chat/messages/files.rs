//! Files that have been sent.

use std::time::SystemTime;

use futures_util::{StreamExt, future::OptionFuture};

use super::message::Message;
use crate::{
    awaitable::{awaitable, plain_calls},
    chat::{client::chat::Chat, entities::channel::Channel},
    codec::is_own_forward,
    conventions::digests::{is_uploaded_by, without_uploader},
    model::{
        ChannelId, Encryption, Error, ErrorKind, ListedFile, Measures, Post, Progress, Result,
        Stamp, Text, Timetoken,
    },
    rest::files::{self, StoredFile},
    store::{FileAddress, FileLookup},
    stream::Paged,
};

/// A file on a channel. Its sender chose its name, its type and its contents.
///
/// A forward by this release lists its own copies of the files, and measures them anew. It takes no
/// further attachments. A forward by an official SDK, or by release 0.2.0, only lists the
/// original's files. Those open for users who can read the original's channel, and erasing such a
/// forward never deletes them.
#[derive(Debug, Clone)]
pub struct SharedFile {
    chat: Chat,
    channel: ChannelId,
    stored: StoredFile,
    name: String,
    mime_type: Option<String>,
    measures: Option<Measures>,
    /// It came in a message that was not encrypted.
    is_clear: bool,
    listed_in: Option<(ChannelId, Timetoken)>,
}

impl SharedFile {
    pub(super) fn new(
        chat: &Chat,
        channel: &ChannelId,
        stored: StoredFile,
        mime_type: Option<&str>,
    ) -> Self {
        Self {
            chat: chat.clone(),
            channel: channel.clone(),
            name: harmless_name(without_uploader(&stored.name)),
            stored,
            mime_type: mime_type.map(str::to_owned),
            measures: None,
            is_clear: false,
            listed_in: None,
        }
    }

    pub(super) fn listed_at(chat: &Chat, channel: &ChannelId, listed: &ListedFile) -> Self {
        let (id, name) = (listed.id.clone(), listed.name.clone());
        let stored = StoredFile { id, name, size: None, created: None };
        Self {
            measures: listed.measures,
            is_clear: listed.is_clear,
            ..Self::new(chat, channel, stored, listed.mime_type.as_deref())
        }
    }

    /// The files of a forward that did not copy them are on the channel where they were first sent.
    pub(super) fn listed_in(chat: &Chat, channel: &ChannelId, post: &Post) -> Vec<Self> {
        let Some(trimmings) = post.text().map(Text::trimmings) else { return Vec::new() };
        let file = |listed: &ListedFile| {
            let origin = trimmings.original_channel.as_ref();
            let home = origin.map_or(channel, |origin| listed.channel.as_ref().unwrap_or(origin));
            let is_clear = post.encryption == Encryption::Clear || listed.is_clear;
            let listed_in = Some((channel.clone(), post.timetoken));
            Self { is_clear, listed_in, ..Self::listed_at(chat, home, listed) }
        };
        trimmings.files.iter().map(file).collect()
    }

    /// A sender can list an id or a name that no stored file has.
    fn can_exist(&self) -> bool {
        files::public_url(&self.chat.client.transport, &self.channel, &self.stored).is_ok()
    }

    /// What a forward needs to copy it.
    pub(super) fn as_source(&self) -> Option<(ChannelId, ListedFile)> {
        let listed = ListedFile {
            id: self.stored.id.clone(),
            name: self.stored.name.clone(),
            mime_type: self.mime_type.clone(),
            is_clear: self.is_clear,
            channel: None,
            measures: None,
        };
        self.can_exist().then(|| (self.channel.clone(), listed))
    }

    pub(super) fn address(&self) -> FileAddress {
        FileAddress {
            channel: self.channel.clone(),
            id: self.stored.id.clone(),
            name: self.stored.name.clone(),
            is_decrypted: !self.is_clear && self.chat.messaging().codec().cipher().is_some(),
            listed_in: self.listed_in.clone(),
        }
    }

    /// What the store forgets it by, under any name.
    pub(super) fn cache_id(&self) -> (ChannelId, String) {
        (self.channel.clone(), self.stored.id.clone())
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

    /// Its name, with whatever could make it a path or a hidden file replaced by `_`. The extension
    /// is still the sender's choice. The library itself writes no file outside its store.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The type that its sender claimed. Only a message says.
    pub fn mime_type(&self) -> Option<&str> {
        self.mime_type.as_deref()
    }

    /// Its size in bytes. From [`Channel::get_files`] that is what the service stores.
    ///
    /// From a message it is the sender's claim, under the key `pubnubChatSize` of the file's entry.
    /// It is `None` for a file from an official SDK, and for a claim of 4 GiB or more.
    pub fn size(&self) -> Option<u64> {
        self.stored.size.or_else(|| Some(self.measures?.bytes.into()))
    }

    /// The width and height that its sender claimed for a picture, each from 1 to 65,535 pixels.
    /// They let a row take its room before the picture loads. Only a message says, under the keys
    /// `pubnubChatWidth` and `pubnubChatHeight`.
    ///
    /// This crate measures PNG, JPEG, GIF and WebP, and in a 64-bit program also HEIC and AVIF. A
    /// JPEG that its camera stored on its side is measured upright. An official SDK claims nothing.
    pub fn dimensions(&self) -> Option<(u32, u32)> {
        let (width, height) = self.measures?.pixels?;
        Some((width.get().into(), height.get().into()))
    }

    /// When it was uploaded. Only [`Channel::get_files`] says.
    pub fn created(&self) -> Option<SystemTime> {
        Stamp::parse(self.stored.created.as_ref()?)?.to_system_time()
    }

    /// Fetches its contents, in two requests. The address comes from the service and never from a
    /// message, and the storage host gets no token.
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
    ///
    /// # The cache
    ///
    /// With a store, a file that was sent from this device or downloaded to its end needs no
    /// network while the cache has it. The file that was used longest ago goes first, and a cache
    /// that is full of messages holds no file.
    ///
    /// - A file is cached under its channel, id and name. A message that lists it under another
    ///   channel or name gets what the service answers to that.
    /// - A cipher key covers its name and contents. A copy that fails its checksum is downloaded
    ///   again.
    /// - If someone else erases a message, its files go when a timeline next reads that part of
    ///   history. No event tells that someone else has deleted only a file, so that copy stays
    ///   until it is evicted.
    /// - A forward always copies from the service.
    ///
    /// # Errors
    ///
    /// - [`NotFound`](crate::ErrorKind::NotFound) if the file has been deleted.
    /// - [`Decryption`](crate::ErrorKind::Decryption) if it is not encrypted with this client's
    ///   cipher key.
    /// - [`InvalidResponse`](crate::ErrorKind::InvalidResponse) if it is over
    ///   [`max_file_size`](crate::Config::max_file_size).
    /// - [`InvalidInput`](crate::ErrorKind::InvalidInput) if its sender listed an id or a name that
    ///   no file can have.
    /// - The errors that [any request](crate::Error) can have.
    pub fn download(&self) -> Download {
        Download { file: self.clone(), progress: Progress::default(), is_fresh: false }
    }

    /// Deletes it, in one request. Messages go on listing it. To delete a message along with its
    /// files, use [`Message::erase`].
    ///
    /// It returns once the contents are in none of the store's files. A download that is under way
    /// does not bring them back.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// # let message = room.send_text("Look").attach(Attachment::bytes("notes.txt", "Hello")).await?;
    /// let file = &message.files()[0];
    /// file.delete().await?;
    /// assert_eq!(file.download().await.unwrap_err().kind(), ErrorKind::NotFound);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - [`AccessDenied`](crate::ErrorKind::AccessDenied) if the token lacks `delete` on the
    ///   channel or, under a back end, the user is neither the uploader nor a moderator.
    /// - [`Store`](crate::ErrorKind::Store) if the cached copy cannot be removed.
    /// - The errors that [any request](crate::Error) can have.
    pub fn delete(&self) -> DeleteFile {
        let file = self.clone();
        DeleteFile::new(async move {
            files::delete(&file.chat.client.transport, &file.channel, &file.stored).await?;
            let Some(store) = &file.chat.client.store else { return Ok(()) };
            store.forget_files(vec![file.cache_id()]).await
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
    is_fresh: bool,
}

impl Download {
    /// Calls `report` with the bytes received so far and the total. It runs on the client's runtime.
    pub fn on_progress(self, report: impl Fn(u64, u64) + Send + Sync + 'static) -> Self {
        Self { progress: Progress::new(report), ..self }
    }

    /// Asks the service even if the store has the file, and so fails if someone has deleted it.
    pub(super) fn fresh(self) -> Self {
        Self { is_fresh: true, ..self }
    }

    /// The contents in pieces, fetched as they are read. An encrypted or cached file comes in one.
    pub fn stream(self) -> Paged<Vec<u8>> {
        Paged::new(async_stream::try_stream! {
            let (chat, address) = (self.file.chat.clone(), self.file.address());
            let store = chat.client.store.as_ref();
            let lookup = store.filter(|_| !self.is_fresh).map(|it| it.find_file(address.clone()));
            let miss = match OptionFuture::from(lookup).await.flatten() {
                Some(FileLookup::Found(data)) => {
                    let size = data.len() as u64;
                    let report = async move { self.progress.report(size, size) };
                    chat.client.transport.runtime().run(report).await?;
                    yield data;
                    return;
                }
                Some(FileLookup::Missing(miss)) => Some(miss),
                None => None,
            };
            let mut copy = miss.map(|_| Vec::new());
            let mut pieces = self.fetch();
            while let Some(piece) = pieces.next().await {
                let piece = piece?;
                let fits = |bytes: usize| miss.is_some_and(|miss| bytes as u64 <= miss.room);
                copy.take_if(|copy| !fits(copy.len() + piece.len()));
                if let Some(copy) = &mut copy {
                    copy.extend_from_slice(&piece);
                }
                yield piece;
            }
            if let Some((store, copy)) = store.zip(copy) {
                // Waiting keeps downloads from piling up in memory before a slow disk.
                store.keep_file(address, copy.into(), miss).await;
            }
        })
    }

    fn fetch(self) -> Paged<Vec<u8>> {
        let SharedFile { chat, channel, stored, is_clear, .. } = self.file;
        let transport = chat.client.transport.clone();
        let limit = chat.settings().max_file_size;
        let mut rest = files::download(transport.clone(), channel, stored, limit, self.progress);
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

    /// Those that were uploaded for it, if its author is honest, and so can go with it.
    pub(crate) fn own_files(&self) -> impl Iterator<Item = &SharedFile> {
        let listed = self.post.text().map_or(&[][..], |text| &text.trimmings().files);
        let is_forward = self.original_channel_id().is_some();
        let has_copied = is_forward && is_own_forward(&self.post, &self.channel);
        self.files().iter().zip(listed).filter_map(move |(file, listed)| {
            let is_own =
                !is_forward || has_copied && listed.channel.as_ref() == Some(&self.channel);
            (is_own && file.can_exist()).then_some(file)
        })
    }
}

impl Channel {
    /// Its files, ordered by id, at one request for each 100. [`Message::files`] gives those of one
    /// message with no request.
    ///
    /// Under a cipher key, this list cannot tell a clear file from one in PubNub's legacy format.
    /// Download those through their messages.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// room.send_text("Look").attach(Attachment::bytes("notes.txt", "Hello")).await?;
    /// assert_eq!(room.get_files().await?[0].name(), "notes.txt");
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - [`AccessDenied`](crate::ErrorKind::AccessDenied) if the token lacks `read` on the channel.
    /// - The errors that [any request](crate::Error) can have.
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
