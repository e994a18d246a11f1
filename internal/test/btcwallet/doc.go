// Package btcwallet tests spard as the bitcoind of an unmodified btcwallet, whose back end lnd
// uses too. It is a module of its own, since btcwallet needs an older btcd than the node does.
package btcwallet
