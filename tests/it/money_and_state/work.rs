//! What a block costs an application's clients is bounded by the block.
