//! The contents of files that were downloaded or sent. They are cache, and the first of it to go.

use bytes::Bytes;
use futures_util::future::BoxFuture;

use crate::model::{ChannelId, Result, Timetoken};

/// All that decides what a download gives. A message can claim any of it, so a cached file serves
/// only a request that the service would have answered alike.
#[derive(Debug, Clone)]
pub(crate) struct FileAddress {
    pub(crate) channel: ChannelId,
    pub(crate) id: String,
    pub(crate) name: String,
    pub(crate) is_decrypted: bool,
    /// The message that lists it. The cached file goes when that does.
    pub(crate) listed_in: Option<(ChannelId, Timetoken)>,
}

pub(crate) enum FileLookup {
    Found(Vec<u8>),
    Missing(Miss),
}

/// What a download needs to be kept.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Miss {
    /// Tells whether its channel was lost while it was under way.
    pub(crate) began: u64,
    /// A larger file is not worth collecting.
    pub(crate) room: u64,
}

/// Each call takes effect in its order, whether or not the future is awaited.
pub(crate) trait Downloads: Send + Sync {
    /// Nothing if the cache cannot be used.
    fn find_file(&self, file: FileAddress) -> BoxFuture<'static, Option<FileLookup>>;
    /// `miss` is what the download began with. An upload has none.
    fn keep_file(
        &self,
        file: FileAddress,
        data: Bytes,
        miss: Option<Miss>,
    ) -> BoxFuture<'static, ()>;
    /// Ties a file that is cached to the message that lists it.
    fn tie_file(&self, file: FileAddress);
    /// Takes the files with these channels and ids off the disk, and keeps them off.
    fn forget_files(&self, files: Vec<(ChannelId, String)>) -> BoxFuture<'static, Result<()>>;
}
