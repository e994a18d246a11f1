package api

import "time"

// NetTotals is the result of getnettotals.
type NetTotals struct {
	Received  int64            `json:"totalbytesrecv"`
	Sent      int64            `json:"totalbytessent"`
	Time      int64            `json:"timemillis"`
	Target    uploadTarget     `json:"uploadtarget"`
	ByPurpose map[string]int64 `json:"bytes_by_purpose"` // of both directions
}

// An uploadTarget is Bitcoin Core's, as it is when there is none.
type uploadTarget struct {
	Timeframe   int  `json:"timeframe"`
	Target      int  `json:"target"`
	Reached     bool `json:"target_reached"`
	ServesOld   bool `json:"serve_historical_blocks"`
	BytesLeft   int  `json:"bytes_left_in_cycle"`
	SecondsLeft int  `json:"time_left_in_cycle"`
}

// NetTotals returns the node's traffic since it started.
func (a *API) NetTotals() NetTotals {
	const day = 24 * 60 * 60
	m := &a.Route.Meter
	return NetTotals{m.Received.Load(), m.Sent.Load(), time.Now().UnixMilli(), uploadTarget{Timeframe: day, ServesOld: a.Full != nil}, m.ByPurpose()}
}
