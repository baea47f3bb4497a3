//! RocksDB's settings for each kind of load.

use rocksdb::{BlockBasedIndexType, BlockBasedOptions, Cache, ChecksumType, DBCompressionType, Options};

use super::MIB;
use crate::store::open_files::Shares;

const MAX_OPEN_FILES: u64 = 256;

/// How a column family is used.
#[derive(Clone, Copy)]
pub(in crate::store) enum Load {
    /// Small records.
    Small,
    /// Small records under random keys, most often asked for in vain.
    Hashed,
    /// Large records under rising keys, which compaction moves without rewriting.
    Bulk,
}

pub(in crate::store) fn options(load: Load, cache: &Cache) -> Options {
    let mut table = BlockBasedOptions::default();
    // Fixed, with no compression, so that the system's RocksDB and the bundled one open each other's files.
    table.set_format_version(5);
    table.set_checksum_type(ChecksumType::XXH3);
    table.set_block_cache(cache);
    let mut options = Options::default();
    options.set_compression_type(DBCompressionType::None);
    options.set_write_buffer_size(8 * MIB);
    match load {
        Load::Small => {}
        Load::Hashed => {
            table.set_bloom_filter(10.0, false);
            // Filters grow with the store, so they live in the bounded cache, in small pieces.
            table.set_index_type(BlockBasedIndexType::TwoLevelIndexSearch);
            table.set_partition_filters(true);
            options.set_memtable_whole_key_filtering(true);
            options.set_memtable_prefix_bloom_ratio(0.05);
        }
        Load::Bulk => {
            // The page cache already holds what was read lately.
            table.disable_cache();
            options.set_write_buffer_size(32 * MIB);
            options.set_max_write_buffer_number(4);
        }
    }
    options.set_block_based_table_factory(&table);
    options
}

pub(in crate::store) fn max_open_files() -> i32 {
    MAX_OPEN_FILES.min(Shares::now().each_store) as i32
}
