// Package sim runs real nodes in virtual time against an adversary.
package sim
