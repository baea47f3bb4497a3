//! What the validity rules cost, how often sampling catches a withheld square, and how large a fraud proof is.

use anyhow::{Result, bail, ensure};
use prost::Message;
use rand::RngCore;

use super::{
    args::Args,
    figure::Figure,
    seeded::{full_square, rng},
};
use crate::da::{
    Axis, AxisFraud, Cell, NamespaceProof, Repair, Repaired, Roots, SHARE_SIZE, SampleProofs, Square, Width,
    confidence, draw_cells, forgery::Forgery, pack::Shares,
};

/// The paper's number.
const SAMPLES: usize = 15;
const BLOCK_BYTES: &str = "block bytes";

fn block_bytes(width: Width) -> f64 {
    (width.shares() * SHARE_SIZE) as f64
}

/// The bytes of every `/rows` page, which must give the data root again.
fn simplistic(square: &Square) -> Result<usize> {
    let k = square.id().width.get();
    let original: Vec<_> = square.shares().chunks(2 * k).take(k).flat_map(|row| &row[..k]).copied().collect();
    let (mut bytes, mut received) = (0, Vec::new());
    for page in original.chunks(NamespaceProof::PAGE_SHARES) {
        let sent = Shares::pack(page).unwrap_or_default().encode_to_vec();
        bytes += sent.len();
        received.extend(Shares::unpack(Some(Shares::decode(&sent[..])?), page.len())?);
    }
    ensure!(Square::from_shares(&received)?.id() == square.id(), "the pages give another square");
    Ok(bytes)
}

/// The bytes of `/roots` and `/samples`, which must verify.
fn probabilistic(square: &Square) -> Result<usize> {
    let (id, mut rng) = (square.id(), rng(0));
    let cells = draw_cells(id.width, SAMPLES, || rng.next_u32());
    let (roots, samples) = (square.roots().to_bytes(), SampleProofs::new(square, &cells).to_bytes());
    let verified = SampleProofs::from_bytes(&samples, id.width)?.verify(&Roots::verify(&roots, &id)?, &cells)?;
    ensure!(verified.len() == SAMPLES, "a sample is missing");
    Ok(roots.len() + samples.len())
}

pub(super) fn download(args: &Args) -> Result<Figure> {
    let row = |width| {
        let square = full_square(width)?;
        Ok(vec![block_bytes(width), simplistic(&square)? as f64, probabilistic(&square)? as f64])
    };
    Ok(Figure {
        name: "download",
        title: "Download to validate a block",
        unit: "bytes",
        columns: &[BLOCK_BYTES, "simplistic rule", "probabilistic rule with 15 samples"],
        rows: args.widths(4).map(row).collect::<Result<_>>()?,
    })
}

/// In the paper's square of 4,096 shares, parity included, against the smallest fatal withholding.
pub(super) fn detection(args: &Args) -> Result<Figure> {
    let (width, mut rng) = (Width::new(32)?, rng(0));
    let is_withheld = |cell: &Cell| usize::from(cell.row.max(cell.col)) <= width.get();
    let row = |samples: usize| {
        let caught = (0..args.trials).filter(|_| draw_cells(width, samples, || rng.next_u32()).iter().any(is_withheld));
        let chances = [caught.count() as f64 / f64::from(args.trials), confidence(width, samples)];
        [samples as f64].into_iter().chain(chances.map(|chance| (chance * 1e5).round() / 1e5)).collect()
    };
    Ok(Figure {
        name: "detection",
        title: "Catching a withheld square of 4,096 shares",
        unit: "chance",
        columns: &["samples", "simulated", "formula"],
        rows: (1..=20).map(row).collect(),
    })
}

/// One parity share is corrupt, and a repair from the first quadrant finds it.
pub(super) fn fraud_proof_size(args: &Args) -> Result<Figure> {
    let row = |width: Width| {
        let (k, mut shares) = (width.get(), full_square(width)?.shares().to_vec());
        shares[k][0] ^= 1;
        let forgery = Forgery::new(width, shares);
        let (roots, mut repair) = (&forgery.roots, Repair::new(forgery.roots.clone()));
        let cells = (0..k * k).map(|at| Cell::on(Axis::Row, at / k, at % k));
        forgery.prove(Axis::Row, cells).verify_any(roots)?.into_iter().for_each(|sample| repair.add(sample));
        let Repaired::Fraud(fraud) = repair.solve() else { bail!("the repair did not find the corrupt share") };
        let evidence = fraud.to_bytes();
        AxisFraud::from_bytes(&evidence, width)?.verify(roots)?;
        Ok(vec![block_bytes(width), evidence.len() as f64, (evidence.len() + roots.to_bytes().len()) as f64])
    };
    Ok(Figure {
        name: "fraud-proof",
        title: "Proof of a wrongly encoded row",
        unit: "bytes",
        columns: &[BLOCK_BYTES, "shares and their proofs", "with all roots"],
        rows: args.widths(4).map(row).collect::<Result<_>>()?,
    })
}
