package tooluse

// An Outcome is what one run did, whether or not it finished.
type Outcome struct {
	// StopReason is that of the last reply, as the API gave it.
	StopReason string
	// Reply is the last reply.
	Reply Reply
	// Usage is summed over the run, with replies that were asked for again.
	Usage Usage

	// Turns counts the model's replies, and ToolTurns those whose calls were answered.
	Turns, ToolTurns int
	// Calls counts the calls that were answered, and FailedCalls those among
	// them whose result is an error.
	Calls, FailedCalls int

	// Withdrawn is input that was taken out of the conversation again, because
	// the API or the model refused the first request that carried it.
	Withdrawn []Block
	// Compacted holds the messages that compaction replaced or cut down, oldest first.
	Compacted []Message
}

// Text joins the text blocks of the last reply.
func (o *Outcome) Text() string { return o.Reply.Message.Text() }

// CallsPerToolTurn is above 1 when the model makes calls in parallel, and 0 if it
// made none.
func (o *Outcome) CallsPerToolTurn() float64 {
	if o.ToolTurns == 0 {
		return 0
	}
	return float64(o.Calls) / float64(o.ToolTurns)
}

// Usage is what the API bills for.
type Usage struct {
	// InputTokens leaves out what was read from or written to the cache.
	InputTokens, OutputTokens         int
	CacheReadTokens, CacheWriteTokens int
	// ExtraInputTokens and ExtraOutputTokens are billed too, but the API leaves
	// them out of the counts above: compaction, advisors, and attempts that a
	// fallback model took over.
	ExtraInputTokens, ExtraOutputTokens int
	WebSearches                         int
}

// TotalTokens adds up the tokens of every kind.
func (u Usage) TotalTokens() int {
	return u.InputTokens + u.OutputTokens + u.CacheReadTokens + u.CacheWriteTokens + u.ExtraInputTokens + u.ExtraOutputTokens
}
