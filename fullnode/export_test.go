package fullnode

// The requests whose replies FuzzPeerReplies forges.
var (
	Download   = (*Node).download
	AskSymbols = (*Node).askSymbols
	PullTxs    = (*Node).pullTxs
)
