//! Reading and checking the files that are to be sent.

use std::{
    fs::{self, File},
    io::{self, Read},
    path::Path,
};

use bytes::Bytes;

use crate::{
    chat::client::chat::Chat,
    cipher::Cipher,
    conventions::digests::MAX_FILE_NAME_CHARS,
    model::{Attachment, Error, Result, Upload},
};

pub(super) fn load(attachment: Attachment, chat: &Chat) -> Result<Upload> {
    let limit = chat.settings().max_file_size;
    let Attachment { mut upload, path, guess_type } = attachment;
    if let Some(guess) = guess_type {
        guess(&upload.name).clone_into(&mut upload.mime_type);
    }
    if let Some(path) = path {
        upload.data = read_within(&path, limit).map_err(|cause| {
            Error::invalid("attachment", format!("{} cannot be read: {cause}", path.display()))
                .with_source(cause)
        })?;
    }
    let (name, length) = (&upload.name, upload.data.len());
    let stored_len =
        chat.messaging().codec().cipher().map_or(length, |_| Cipher::encrypted_len(length));
    let problem =
        if name.trim_matches(['.', ' ']).is_empty() || name.chars().count() > MAX_FILE_NAME_CHARS {
            format!("needs a name of 1 to {MAX_FILE_NAME_CHARS} characters")
        } else if stored_len > limit {
            format!("{name:?} would take more than the limit of {limit} bytes")
        } else {
            return Ok(upload);
        };
    Err(Error::invalid("attachment", problem))
}

/// Stops one byte past the limit. A pipe or a device could block, or never end.
fn read_within(path: &Path, limit: usize) -> io::Result<Bytes> {
    if !fs::metadata(path)?.is_file() {
        return Err(io::Error::other("it is not a regular file"));
    }
    let mut data = Vec::new();
    File::open(path)?.take(limit as u64 + 1).read_to_end(&mut data)?;
    Ok(data.into())
}
