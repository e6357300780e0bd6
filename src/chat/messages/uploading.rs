//! Storing the files of a message that is about to go: its attachments, or a forward's copies.

use serde_json::{Value, json};

use super::{attachments, files::SharedFile, measuring::measure};
use crate::{
    chat::client::chat::Chat,
    conventions::{
        digests::without_uploader,
        references::{FILE_CHANNEL, FILE_HEIGHT, FILE_SIZE, FILE_WIDTH},
    },
    model::{Attachment, ChannelId, Content, ErrorKind, ListedFile, Measures, Result, Upload},
    rest::files::{self, StoredFile},
    unsent::{SendStage, Unsent},
};

const BINARY: &str = "application/octet-stream";

impl Chat {
    /// Goes on from where an earlier attempt stopped.
    pub(crate) async fn upload_files(&self, send: &Unsent) -> Result<()> {
        let (copies, done) = (&send.content.options.copies, send.uploaded.lock().len());
        for (home, file) in copies.iter().skip(done) {
            let entry = self.copy_file(home, file, &send.channel).await?;
            send.uploaded.lock().push(entry);
        }
        for upload in send.content.uploads.iter().skip(done.saturating_sub(copies.len())) {
            let stored = self.store_file(&send.channel, upload).await?;
            let entry = self.entry_of_upload(&send.channel, &stored, upload)?;
            send.uploaded.lock().push(entry);
        }
        Ok(())
    }

    /// Has the cached files of a message that is out go when the message does.
    pub(crate) fn tie_sent_files(&self, send: &Unsent) {
        if let Some(store) = &self.client.store
            && let SendStage::FollowingUp(post) | SendStage::Done(post) = send.progress().stage
        {
            for file in SharedFile::listed_in(self, &send.channel, &post) {
                store.tie_file(file.address());
            }
        }
    }

    /// Gives null for a file that is gone.
    async fn copy_file(
        &self,
        home: &ChannelId,
        file: &ListedFile,
        to: &ChannelId,
    ) -> Result<Value> {
        let data = match SharedFile::listed_at(self, home, file).download().fresh().await {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Value::Null),
            data => data?,
        };
        let measures = measure(&data);
        let mime_type = file.mime_type.as_deref().unwrap_or(BINARY);
        let copy = Attachment::bytes(without_uploader(&file.name), data).mime_type(mime_type);
        let stored = self.store_file(to, &attachments::load(copy, self)?).await?;
        self.entry_of_copy(to, &stored, file, measures)
    }

    async fn store_file(&self, channel: &ChannelId, upload: &Upload) -> Result<StoredFile> {
        let (contents, mut upload) = (upload.data.clone(), upload.clone());
        if let Some(cipher) = self.messaging().codec().cipher() {
            (upload.data, upload.mime_type) = (cipher.encrypt(&upload.data)?.into(), BINARY.into());
        }
        let stored = files::upload(&self.client.transport, channel, upload).await?;
        if let Some(store) = &self.client.store {
            let address = SharedFile::new(self, channel, stored.clone(), None).address();
            drop(store.keep_file(address, contents, None));
        }
        // The message is what readers go by.
        if let Err(error) = self.messaging().announce_file(channel, &stored.id, &stored.name).await
        {
            tracing::debug!(error = %error.for_log(), "a file was not announced");
        }
        Ok(stored)
    }

    /// As a payload lists it.
    fn entry(
        &self,
        channel: &ChannelId,
        file: &StoredFile,
        mime_type: Option<&str>,
        measures: Option<Measures>,
    ) -> Result<Value> {
        let url = files::public_url(&self.client.transport, channel, file)?;
        let mut entry = json!({ "id": file.id, "name": file.name, "url": url, "type": mime_type });
        if let Some(Measures { bytes, pixels }) = measures {
            entry[FILE_SIZE] = json!(bytes);
            if let Some((width, height)) = pixels {
                (entry[FILE_WIDTH], entry[FILE_HEIGHT]) = (json!(width), json!(height));
            }
        }
        Ok(entry)
    }

    fn entry_of_upload(
        &self,
        channel: &ChannelId,
        file: &StoredFile,
        of: &Upload,
    ) -> Result<Value> {
        self.entry(channel, file, Some(&of.mime_type), measure(&of.data))
    }

    fn entry_of_copy(
        &self,
        channel: &ChannelId,
        copy: &StoredFile,
        of: &ListedFile,
        measures: Option<Measures>,
    ) -> Result<Value> {
        let mut entry = self.entry(channel, copy, of.mime_type.as_deref(), measures)?;
        entry[FILE_CHANNEL] = json!(channel);
        Ok(entry)
    }

    /// As large as it can be when published, for that to be checked before any request.
    pub(super) fn as_if_uploaded(&self, channel: &ChannelId, content: &Content) -> Result<Content> {
        let stored = |name: &str| StoredFile {
            id: uuid::Uuid::nil().to_string(),
            name: files::stored_name(&self.client.transport, name),
            size: None,
            created: None,
        };
        let copies = content.options.copies.iter();
        let copies = copies.map(|(_, file)| {
            self.entry_of_copy(
                channel,
                &stored(without_uploader(&file.name)),
                file,
                Some(Measures::LARGEST),
            )
        });
        let uploads = content.uploads.iter();
        let uploads = uploads.map(|file| self.entry_of_upload(channel, &stored(&file.name), file));
        Ok(content.with_files(copies.chain(uploads).collect::<Result<_>>()?))
    }
}
