//! Every limit on what a client can send. The documentation of `LocalServer` lists them.

const KIB: usize = 1024;

pub(super) const URL_BYTES: usize = 32 * KIB;
/// Before and after decompression. A page of records at their largest fits.
pub(super) const BODY_BYTES: usize = 4096 * KIB;
pub(super) const FRAME_BYTES: usize = 256 * KIB;
pub(super) const CHANNELS_PER_REQUEST: usize = 2000;

pub(super) const FILTER_BYTES: usize = 24 * KIB;
pub(super) const FILTER_DEPTH: usize = 32;
/// Keeps the SQL under SQLite's own limit of 1,000 on the depth of an expression.
pub(super) const FILTER_COMPARISONS: usize = 500;
pub(super) const SORT_KEYS: usize = 16;

pub(super) const ID_CHARS: usize = 92;
pub(super) const RECORD_BYTES: usize = 32 * KIB;
pub(super) const PAGE_ROWS: u32 = 100;
pub(super) const BATCH_ENTRIES: usize = 1000;

pub(super) const MESSAGE_BYTES: usize = 32 * KIB;
pub(super) const RAISED_MESSAGE_BYTES: usize = 256 * KIB;
pub(super) const SIGNAL_BYTES: usize = 64;
pub(super) const HISTORY_CHANNELS: usize = 500;
pub(super) const MESSAGE_COUNT: u32 = 10_000;
pub(super) const ACTION_TYPE_CHARS: usize = 15;

pub(super) const GRANT_BYTES: usize = 32 * KIB;
pub(super) const PATTERNS: usize = 200;
/// Once compiled.
pub(super) const PATTERN_BYTES: usize = 2048 * KIB;

pub(super) const FILE_BYTES: usize = 5120 * KIB;
pub(super) const RAISED_FILE_BYTES: usize = 100 * KIB * KIB;
pub(super) const FILE_NAME_CHARS: usize = 250;
pub(super) const GROUP_CHANNELS: u32 = 2000;
pub(super) const GROUP_CHANGE: usize = 200;
pub(super) const GROUPS_PER_REQUEST: usize = 20;
pub(super) const RECORDED_PUSHES: usize = 1000;
