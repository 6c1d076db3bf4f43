package exchange

import (
	"cmp"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/rawjson"
	"github.com/tooluse/tooluse/internal/request"
	"github.com/tooluse/tooluse/internal/state"
)

// effort returns the level that this turn's reply is to have.
func (x *Exchange) effort(p plan) string {
	return cmp.Or(x.Settings.Effort, x.accepts(p).DefaultEffort, "high")
}

// canSayEffort reports whether a system message could set the effort of this turn.
// It takes effect only behind new input, which results are not.
func (x *Exchange) canSayEffort(p plan) bool {
	last, thinking := p.state.Log().Last(), rawjson.String(x.Settings.Fields.Get("thinking"), "type")
	newInput := last.Role == history.Assistant || // which a note of ours will follow
		last.Role == history.User && !block.IsResult(last.Outline[len(last.Outline)-1])
	return x.accepts(p).Has(SystemMessages|MessageEffort) && !p.noAmends && newInput && !midTurn(p.state) &&
		thinking != "disabled" && thinking != "between_tools"
}

// setEffort applies this turn's effort. It may return the members of a system message
// that does so, which keeps the cache. Such a level holds until the next input, so
// where calls may lead to more turns before that, the request's own field is used.
func (x *Exchange) setEffort(p plan, fields *request.Fields, kept *state.Reply) rawjson.Value {
	s := &x.Settings
	differs, mayCall := s.Effort != s.UsualEffort, s.Prompt.Tools.Len() > 0 && s.Choice.Kind != "none"
	switch standing := kept.Effort; {
	case !differs && (standing == "" || standing == x.effort(p)):
	case x.canSayEffort(p) && (standing != "" || !mayCall):
		kept.Effort = x.effort(p)
		return `,"output_config":{"effort":` + rawjson.Quote(kept.Effort) + `}`
	default:
		fields.SetIn("output_config", "effort", rawjson.QuoteOrOmit(s.Effort))
	}
	return ""
}
