//! Lists a target, and sets aside the accounts that are as they should be. That is most, and it takes no locks.

use std::{
    collections::{HashMap, HashSet, VecDeque},
    sync::Arc,
};

use tokio_util::task::AbortOnDropHandle;

use crate::{
    Error, Result,
    connector::Connector,
    engine::{activities::faults::fault_error, context::Context, recompute},
    model::{account::Account, ids::ShadowId, resource::Resource},
    repo::shadows,
};

/// The target's pages are gathered up to this size, since each look costs several statements to plan.
const PAGE: usize = 2_000;
/// How many pages are looked at while the next is listed.
const AHEAD: usize = 3;

/// One page of the listing.
pub struct Sifted {
    pub at_rest: HashSet<ShadowId>,
    pub others: Vec<Account>,
}

pub struct ReconciliationFilter {
    context: Context,
    resource: Arc<Resource>,
    pages: VecDeque<AbortOnDropHandle<Result<Sifted>>>,
    /// How the listing ended. The pages before a fault are still handed out.
    end: Option<Result<()>>,
}

impl ReconciliationFilter {
    pub fn new(context: &Context, resource: &Resource) -> Self {
        Self {
            context: context.clone(),
            resource: Arc::new(resource.clone()),
            pages: VecDeque::new(),
            end: None,
        }
    }

    /// `None` means that the listing was complete.
    pub async fn next(&mut self, target: &mut dyn Connector) -> Result<Option<Sifted>> {
        while self.end.is_none() && self.pages.len() < AHEAD {
            let accounts = self.gather(target).await;
            if !accounts.is_empty() {
                let page =
                    tokio::spawn(sift(self.context.clone(), self.resource.clone(), accounts));
                self.pages.push_back(AbortOnDropHandle::new(page));
            }
        }
        match self.pages.pop_front() {
            Some(page) => page.await.map_err(Error::unavailable)?.map(Some),
            None => self.end.clone().transpose().map(|_| None),
        }
    }

    async fn gather(&mut self, target: &mut dyn Connector) -> Vec<Account> {
        let mut accounts = Vec::new();
        while self.end.is_none() && accounts.len() < PAGE {
            match target.next_page().await {
                Ok(Some(page)) => accounts.extend(page),
                Ok(None) => self.end = Some(Ok(())),
                Err(fault) => {
                    let error = fault_error(fault)
                        .at("the listing is incomplete, so no account is taken for deleted");
                    self.end = Some(Err(error))
                }
            }
        }
        accounts
    }
}

async fn sift(
    context: Context,
    resource: Arc<Resource>,
    mut accounts: Vec<Account>,
) -> Result<Sifted> {
    let listed: HashMap<&str, (usize, &Account)> = (accounts.iter().enumerate())
        .filter_map(|(position, account)| Some((account.uid.as_deref()?, (position, account))))
        .collect();
    let mut transaction = context.store.begin().await?;
    let mut settled = shadows::settled(
        &mut transaction,
        &resource.name,
        &listed.keys().copied().collect::<Vec<_>>(),
    )
    .await?;
    let mut shadow_at = vec![None; accounts.len()];
    settled.retain(|shadow| {
        let known = &shadow.account;
        let same = known
            .uid
            .as_deref()
            .and_then(|uid| listed.get(uid))
            .filter(|(_, found)| {
                (&known.name, &known.address) == (&found.name, &found.address)
                    && resource
                        .target()
                        .is_some_and(|target| known.agrees_with(found, target))
            });
        same.inspect(|(position, _)| shadow_at[*position] = Some(shadow.id))
            .is_some()
    });
    let at_rest = recompute::at_rest(&mut transaction, &resource, settled, context.now()).await?;
    transaction.commit().await?;
    let mut shadows = shadow_at.into_iter();
    accounts.retain(|_| {
        !shadows
            .next()
            .flatten()
            .is_some_and(|id| at_rest.contains(&id))
    });
    Ok(Sifted {
        at_rest,
        others: accounts,
    })
}
