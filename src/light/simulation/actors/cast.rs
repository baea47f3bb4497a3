//! Who takes part in a history, who neighbours whom, and when each starts, stops and takes its turn.

use super::{
    home::Home,
    net::{Net, Peer},
    node::Node,
    reader,
    sampler::Sampler,
    view::View,
};
use crate::light::simulation::adversary::{
    server::Server,
    stage::{Plot, Stage},
};

enum Actor {
    Sampler(Box<Sampler>),
    Node(Box<Node>),
}

impl Actor {
    fn view(&self) -> Option<&View> {
        match self {
            Self::Sampler(sampler) => sampler.view.as_ref(),
            Self::Node(node) => node.view.as_ref(),
        }
    }

    fn open(&mut self, stage: &Stage) {
        match self {
            Self::Sampler(sampler) => sampler.open(stage),
            Self::Node(node) => node.open(stage),
        }
    }

    /// Its user may then pass over what held it up, or give it the genesis of a chain made anew.
    fn close(&mut self, stage: &Stage) {
        match self {
            Self::Sampler(sampler) => {
                let may_skip = matches!(stage.plot, Plot::Cheating(_)) && stage.dice.percent(60);
                if let Some(height) = sampler.stuck_at().filter(|_| may_skip) {
                    sampler.home.skip.borrow_mut().insert(height);
                    stage.log.saw("a skip");
                }
                if stage.dice.percent(70) {
                    sampler.home.genesis.replace(stage.newest_genesis().clone());
                }
                sampler.close();
            }
            Self::Node(node) => node.close(),
        }
    }
}

pub(crate) struct Cast {
    actors: Vec<Actor>,
    /// The round from which each runs.
    joins: Vec<u64>,
    /// They connect everybody. The lower place comes first.
    links: Vec<(usize, usize)>,
}

/// The first sampler always has an honest one, so that the chain is heard of.
fn servers(stage: &Stage, number: usize) -> Vec<Server> {
    let dice = &stage.dice;
    if number > 0 && dice.percent(12) {
        return vec![Server::Until(dice.within(1..=6))];
    }
    let worst = match stage.plot {
        Plot::Honest => Server::Stalling,
        Plot::Fork => Server::Forked,
        _ => Server::Lying,
    };
    let other = dice.pick([Server::Lagging(dice.within(1..=4) as usize), Server::Stalling, worst, worst]).unwrap();
    dice.pick([vec![Server::Honest], vec![Server::Honest, other], vec![other, Server::Honest]]).unwrap()
}

impl Cast {
    pub(crate) fn new(stage: &Stage, rounds: u64) -> Self {
        let (dice, genesis, mut actors) = (&stage.dice, &stage.main.genesis, Vec::new());
        for number in 0..dice.within(2..=3) as usize {
            let home = Home::new(format!("sampler {number}"), servers(stage, number), genesis);
            stage.log.tell(format!("sampler {number}: has {:?}", home.servers));
            actors.push(Actor::Sampler(Sampler::new(stage, number, home).into()));
        }
        for _ in 0..dice.pick([1, 1, 2]).unwrap() {
            let home = Home::new(format!("node {}", actors.len()), Vec::new(), genesis);
            actors.push(Actor::Node(Node::new(stage, home).into()));
        }
        let mut links = Vec::new();
        for high in 1..actors.len() {
            let sure = dice.pick(0..high);
            links.extend((0..high).filter(|&low| Some(low) == sure || dice.percent(50)).map(|low| (low, high)));
        }
        stage.log.tell(format!("links: {links:?}"));
        let joins = actors.iter().map(|_| if dice.percent(35) { dice.within(1..=rounds) } else { 0 }).collect();
        Self { actors, joins, links }
    }

    pub(crate) fn are_neighbours(&self, one: usize, other: usize) -> bool {
        self.links.contains(&(one.min(other), one.max(other)))
    }

    pub(crate) fn play(&mut self, stage: &Stage, round: u64) {
        let mut waiting: Vec<_> = (0..self.actors.len()).filter(|&place| round >= self.joins[place]).collect();
        while let Some(place) = stage.dice.pick(waiting.iter().copied()) {
            waiting.retain(|&other| other != place);
            let mut actor = self.actors.remove(place);
            self.turn(stage, &mut actor, place, round);
            self.actors.insert(place, actor);
        }
    }

    /// The actor has been taken out of its place.
    fn turn(&self, stage: &Stage, actor: &mut Actor, place: usize, round: u64) {
        let by_chance = |percent| !stage.is_calm && stage.dice.percent(percent);
        if let Actor::Sampler(sampler) = actor
            && by_chance(20)
        {
            reader::run(stage, &sampler.home);
        }
        if actor.view().is_some() && by_chance(15) {
            actor.close(stage);
        }
        if actor.view().is_none() && (round == self.joins[place] || !by_chance(50)) {
            if round > 0 {
                stage.log.saw(if round == self.joins[place] { "a late start" } else { "a restart" });
            }
            actor.open(stage);
        }

        let others = self.actors.iter().enumerate().map(|(at, other)| (at + usize::from(at >= place), other));
        let running: Vec<_> = others.filter_map(|(at, other)| Some((at, other.view()? as &dyn Peer))).collect();
        let neighbours = running.iter().filter(|(at, _)| self.are_neighbours(place, *at) && !by_chance(25));
        let net = Net {
            stage,
            reaches_servers: matches!(actor, Actor::Node(_)) || !by_chance(20),
            neighbours: neighbours.map(|(_, peer)| *peer).collect(),
            everyone: running.iter().map(|(_, peer)| *peer).collect(),
        };
        match actor {
            Actor::Sampler(sampler) => sampler.turn(&net),
            Actor::Node(node) => node.turn(&net),
        }
    }

    pub(crate) fn homes(&self) -> impl Iterator<Item = &Home> {
        self.actors.iter().map(|actor| match actor {
            Actor::Sampler(sampler) => &*sampler.home,
            Actor::Node(node) => &*node.home,
        })
    }

    pub(crate) fn samplers(&self) -> impl Iterator<Item = &Sampler> {
        self.actors.iter().filter_map(|actor| if let Actor::Sampler(sampler) = actor { Some(&**sampler) } else { None })
    }

    /// Samplers have the first places.
    pub(crate) fn running_samplers(&self) -> Vec<(usize, &Sampler, &View)> {
        self.samplers()
            .enumerate()
            .filter_map(|(place, sampler)| Some((place, sampler, sampler.view.as_ref()?)))
            .collect()
    }

    pub(crate) fn running_nodes(&self) -> Vec<(usize, &Node, &View)> {
        let places = self.actors.iter().enumerate();
        let nodes = places
            .filter_map(|(place, actor)| if let Actor::Node(node) = actor { Some((place, &**node)) } else { None });
        nodes.filter_map(|(place, node)| Some((place, node, node.view.as_ref()?))).collect()
    }
}
