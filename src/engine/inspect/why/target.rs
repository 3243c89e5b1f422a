//! What the findings about an account and about its values both draw on.

use super::{chains::Chain, finding::Obstacle};
use crate::{model::resource::Target, repo::requests::Problem};

/// The user on one target.
pub struct UserOnTarget<'a> {
    pub resource: &'a str,
    pub target: &'a Target,
    /// The chains to the roles that grant an account on this target.
    pub chains: Vec<&'a Chain<'a>>,
    /// The user's failing mappings, on any target.
    pub problems: &'a [Problem],
    /// Why the user is disabled. `None` if the user is enabled.
    pub disabled: Option<&'a Obstacle>,
    /// Why a change to the account, if one is needed, has not reached the target.
    pub delay: Obstacle,
}

/// The chains that give an account or a value.
pub struct Grants {
    /// The paths of those that are in force.
    pub paths: Vec<String>,
    /// If there are chains but none is in force, what is in the way of the first.
    pub obstacle: Option<Obstacle>,
}

impl UserOnTarget<'_> {
    /// Sums up the chains that pass the test.
    pub fn grants(&self, gives: impl Fn(&Chain<'_>) -> bool) -> Grants {
        let mut paths = Vec::new();
        let mut obstacles = Vec::new();
        for chain in self.chains.iter().filter(|chain| gives(chain)) {
            match &chain.obstacle {
                Some(obstacle) => obstacles.push(obstacle),
                None => paths.push(chain.path.clone()),
            }
        }

        let obstacle = if paths.is_empty() {
            obstacles.into_iter().next().cloned()
        } else {
            None
        };
        Grants { paths, obstacle }
    }

    /// The first mapping on this target that fails and passes the test.
    pub fn failing_mapping(&self, is_relevant: impl Fn(&Problem) -> bool) -> Option<Obstacle> {
        let problem = self
            .problems
            .iter()
            .find(|problem| problem.resource == self.resource && is_relevant(problem))?;

        Some(Obstacle::new(
            format!(
                "the mapping of {} fails: {}",
                problem.attribute, problem.error
            ),
            "mend the user's data or the mapping, then: idtop apply FILE",
        ))
    }
}
