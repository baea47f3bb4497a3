//! What a sampler has drawn from one block, and its asking for that.

use std::num::NonZeroU32;

use super::{net::Net, view::View};
use crate::{
    chain::Block,
    da::{Cell, Roots, RowProof, draw_cells, draw_rows, rows_for},
    light::{
        FraudWire,
        simulation::{
            adversary::{
                squares::{Specimen, are_enough},
                stage::Stage,
            },
            log::Invariant,
        },
    },
};

pub(super) struct Trial {
    pub(super) block: Block,
    pub(super) has_failed: bool,
    one_of: Option<NonZeroU32>,
    missing: Vec<Cell>,
    missing_rows: Vec<u16>,
}

impl Trial {
    pub(super) fn draw(stage: &Stage, block: Block, samples: usize, one_of: Option<NonZeroU32>) -> Self {
        let (width, random) = (block.square().width, || stage.dice.within(0..=u32::MAX.into()) as u32);
        let missing_rows = draw_rows(width, one_of.map_or(0, |samplers| rows_for(width, samplers)), random);
        Self { block, has_failed: false, one_of, missing: draw_cells(width, samples, random), missing_rows }
    }

    pub(super) fn is_complete(&self) -> bool {
        self.missing.is_empty() && self.missing_rows.is_empty()
    }

    /// Asks once, as sampler number `asker`, for whatever is missing.
    pub(super) fn attempt(&mut self, net: &Net, view: &mut View, asker: usize) {
        let (stage, servers) = (net.stage, if net.reaches_servers { view.servers() } else { Vec::new() });
        let (block, roots) = (self.block, &Specimen::of(&self.block).roots);
        self.has_failed = true;
        if !servers.iter().any(|server| server.has_square(stage, &block)) && net.call(&block).next().is_none() {
            return;
        }
        let accuse = |view: &mut View, axis| {
            if view.light.docket().check_not_void(block.height()).is_ok() {
                let testimony = view.records.at(block.height()).unwrap();
                view.accuse(net, &FraudWire::against_square(testimony, block.height(), roots, Option::as_ref(&axis)));
            }
        };
        if Roots::verify(&roots.to_bytes(), &block.square()).is_err() {
            return accuse(view, None);
        }
        self.missing.retain(|&cell| {
            let served = servers.iter().find_map(|server| server.sample(stage, asker, &block, cell));
            let sample = served.or_else(|| net.call(&block).find(|sample| sample.cell() == cell).cloned());
            sample.map(|sample| view.records.add_sample(block, sample)).is_none()
        });
        if !self.missing.is_empty() {
            return;
        }
        for index in self.missing_rows.clone() {
            let from_peers = || {
                let samples: Vec<_> = net.call(&block).cloned().collect();
                RowProof::from_samples(roots.width(), index, &samples)?.verify(roots, index).ok()
            };
            let Some(row) =
                servers.iter().find_map(|server| server.row(stage, asker, &block, index)).or_else(from_peers)
            else {
                stage.log.saw("a row withheld");
                continue;
            };
            if let Some(fraud) = row.fraud() {
                stage.log.saw("a row accused by a sampler");
                return accuse(view, Some(fraud));
            }
            row.samples().for_each(|sample| view.records.add_sample(block, sample));
            self.missing_rows.retain(|&other| other != index);
        }
        if self.is_complete() && self.one_of == Some(NonZeroU32::MIN) {
            stage.log.saw("a square held by one sampler");
            let holds_it = are_enough(view.records.samples(&block).iter().map(|sample| sample.cell()));
            let how = || format!("{} counts on no other, and cannot rebuild block {}", view.name(), block.height());
            stage.log.require(Invariant::Soundness, holds_it, how);
        }
    }
}
