//! Reading and checking the files that are to be sent.

use std::{
    fs::{self, File},
    io::{self, Read},
    path::Path,
};

use bytes::Bytes;

use crate::model::{Attachment, Error, MAX_FILE_BYTES, Result, Upload};

const MAX_NAME_CHARS: usize = 250;

/// `stored_len` says how large the contents are once encrypted.
pub(super) fn load(attachment: Attachment, stored_len: impl Fn(usize) -> usize) -> Result<Upload> {
    let Attachment { mut upload, path } = attachment;
    if let Some(path) = path {
        upload.data = read_within_limit(&path).map_err(|cause| {
            Error::invalid("attachment", format!("{} cannot be read: {cause}", path.display()))
                .with_source(cause)
        })?;
    }
    let name = &upload.name;
    let problem =
        if name.trim_matches(['.', ' ']).is_empty() || name.chars().count() > MAX_NAME_CHARS {
            format!("needs a name of 1 to {MAX_NAME_CHARS} characters")
        } else if stored_len(upload.data.len()) > MAX_FILE_BYTES {
            format!("{name:?} would take more than the limit of 5 MiB ({MAX_FILE_BYTES} bytes)")
        } else {
            return Ok(upload);
        };
    Err(Error::invalid("attachment", problem))
}

/// Stops one byte past the limit. A pipe or a device could block, or never end.
fn read_within_limit(path: &Path) -> io::Result<Bytes> {
    if !fs::metadata(path)?.is_file() {
        return Err(io::Error::other("it is not a regular file"));
    }
    let mut data = Vec::new();
    File::open(path)?.take(MAX_FILE_BYTES as u64 + 1).read_to_end(&mut data)?;
    Ok(data.into())
}
