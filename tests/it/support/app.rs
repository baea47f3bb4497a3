//! The application in this process, called as CometBFT would call it.

use bytes::Bytes;
use lazyledger::{chain::HeaderHashes, da::Hash, node::Ledger};
use serde_json::Value;
use tempfile::TempDir;
use tendermint_abci::Application;
use tendermint_proto::v0_38::{abci::*, crypto};

pub const ROOMY: i64 = 100 << 20;

pub struct App {
    pub ledger: Ledger,
    pub folder: TempDir,
    pub width: usize,
}

pub fn genesis(width: usize) -> RequestInitChain {
    let key = ed25519_dalek::SigningKey::from_bytes(&[1; 32]).verifying_key();
    let pub_key = Some(crypto::PublicKey { sum: Some(crypto::public_key::Sum::Ed25519(key.to_bytes().to_vec())) });
    RequestInitChain {
        chain_id: "test".into(),
        initial_height: 1,
        validators: vec![ValidatorUpdate { pub_key, power: 10 }],
        app_state_bytes: format!(r#"{{"max_square_width": {width}}}"#).into(),
        ..Default::default()
    }
}

pub fn header_hash(height: u64) -> Hash {
    Hash::of(&height.to_be_bytes())
}

/// By tendermint-rs, not by our own tree.
pub fn data_hash(txs: &[Bytes]) -> Hash {
    let hashes: Vec<_> = txs.iter().map(|tx| Hash::of(tx).0).collect();
    Hash(tendermint::merkle::simple_hash_from_byte_vectors::<tendermint::crypto::default::Sha256>(&hashes))
}

impl App {
    pub fn new(width: usize) -> Self {
        Self::open(TempDir::new().unwrap(), width)
    }

    fn open(folder: TempDir, width: usize) -> Self {
        let app = Self { ledger: Ledger::open(folder.path()).unwrap(), folder, width };
        if app.height() == 0 {
            app.ledger.init_chain(genesis(width));
        }
        app
    }

    pub fn restart(self) -> Self {
        drop(self.ledger);
        Self::open(self.folder, self.width)
    }

    pub fn height(&self) -> u64 {
        self.ledger.info(RequestInfo::default()).last_block_height as u64
    }

    /// The app_hash that the next header carries.
    pub fn app_hash(&self) -> Hash {
        let hash = match self.height() {
            0 => self.ledger.init_chain(genesis(self.width)).app_hash,
            _ => self.ledger.info(RequestInfo::default()).last_block_app_hash,
        };
        hash[..].try_into().unwrap()
    }

    pub fn check(&self, tx: &Bytes) -> ResponseCheckTx {
        self.ledger.check_tx(RequestCheckTx { tx: tx.clone(), r#type: CheckTxType::New.into() })
    }

    pub fn recheck(&self, tx: &Bytes) -> ResponseCheckTx {
        self.ledger.check_tx(RequestCheckTx { tx: tx.clone(), r#type: CheckTxType::Recheck.into() })
    }

    pub fn prepare(&self, mempool: &[Bytes], max_tx_bytes: i64) -> Vec<Bytes> {
        let request = RequestPrepareProposal {
            txs: mempool.to_vec(),
            max_tx_bytes,
            height: self.height() as i64 + 1,
            ..Default::default()
        };
        self.ledger.prepare_proposal(request).txs
    }

    pub fn accepts(&self, txs: &[Bytes]) -> bool {
        let request =
            RequestProcessProposal { txs: txs.to_vec(), height: self.height() as i64 + 1, ..Default::default() };
        self.ledger.process_proposal(request).status() == response_process_proposal::ProposalStatus::Accept
    }

    pub fn finalize(&self, txs: &[Bytes]) -> ResponseFinalizeBlock {
        let height = self.height() + 1;
        let hash = header_hash(height).0.to_vec().into();
        self.ledger.finalize_block(RequestFinalizeBlock {
            txs: txs.to_vec(),
            height: height as i64,
            hash,
            ..Default::default()
        })
    }

    /// Finalizes and commits. Returns the header that the block would have had.
    pub fn decide(&self, txs: &[Bytes]) -> (HeaderHashes, ResponseFinalizeBlock) {
        let header = HeaderHashes { height: self.height() + 1, data_hash: data_hash(txs), app_hash: self.app_hash() };
        let response = self.finalize(txs);
        self.ledger.commit();
        assert_eq!(self.ledger.fault(), None);
        (header, response)
    }

    /// Proposes and decides a block.
    pub fn block(&self, mempool: &[Bytes]) -> HeaderHashes {
        self.decide(&self.prepare(mempool, ROOMY)).0
    }

    pub fn query(&self, path: &str) -> ResponseQuery {
        self.ledger.query(RequestQuery { path: path.into(), ..Default::default() })
    }

    pub fn value(&self, path: &str) -> Bytes {
        let response = self.query(path);
        assert_eq!(response.code, 0, "{path}: {}", response.log);
        response.value
    }

    pub fn json(&self, path: &str) -> Value {
        serde_json::from_slice(&self.value(&format!("/json{path}"))).unwrap()
    }
}
