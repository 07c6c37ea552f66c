// What the API gives, as far as the console reads it. Only the type checker loads this file.

/** @typedef {[number, number]} Point Latitude and longitude. */
/** @typedef {{type: 'polygon', points: Point[]} | {type: 'circle', centre: Point, radius: number}} Shape */
/** @typedef {{name: string, shape: Shape}} Area */
/** @typedef {{name: string, criteria: string}} Label */
/** @typedef {{url: string, attribution: string}} Tiles */

/**
 * @template T
 * @typedef {{items: T[], next: string | null}} Page
 */

/**
 * @typedef {object} Status
 * @property {string} domain
 * @property {string} version
 * @property {string} time
 * @property {number} users
 * @property {number} registered
 * @property {number} groups
 * @property {number} watches
 * @property {number} location_max_age
 * @property {string | null} store_failure
 * @property {Tiles | null} tiles
 */

/**
 * @typedef {object} Location
 * @property {string} user
 * @property {boolean} registered
 * @property {number | null} latitude
 * @property {number | null} longitude
 * @property {string | null} [cell]
 * @property {string} reported_at
 */

/**
 * @typedef {object} User
 * @property {string} id
 * @property {string} source
 * @property {string} impu
 * @property {Record<string, string[]>} attributes
 * @property {string[]} rights
 * @property {number} floor_priority
 * @property {string} answer
 * @property {Record<string, string[]>} active_aliases
 * @property {boolean} registered
 * @property {{contact: string, expires_at: string}[]} bindings
 * @property {Location | null} location
 */

/**
 * @typedef {object} Call
 * @property {string} priority
 * @property {boolean} broadcast
 * @property {boolean} has_alert
 * @property {number} joined
 * @property {number} ringing
 * @property {number} waiting
 * @property {number} alerted
 * @property {string[]} talkers
 */

/**
 * @typedef {object} Group
 * @property {string} id
 * @property {string | null} run
 * @property {string} kind
 * @property {string} service
 * @property {string | null} initiator
 * @property {string | null} criteria
 * @property {Shape[]} shapes
 * @property {string} started_at
 * @property {string | null} ended_at
 * @property {string | null} cause
 * @property {string | null} message
 * @property {Call | null} live
 */

/**
 * @typedef {object} Member
 * @property {string} user
 * @property {string} state
 * @property {string | null} reason
 * @property {string | null} asked_because
 * @property {string | null} since
 * @property {string | null} retry_at
 */

/** @typedef {{group: string, event: string, user: string | null, cause: string | null, at: string}} Line */
/** @typedef {Line & {user: string, state: string}} MemberLine */
/** @typedef {{term: string, label: string | null, holds: boolean, because: string}} Term */
/** @typedef {{selected: boolean, reason: string, registered: boolean | null, may_participate: boolean | null, terms: Term[], expose: Term[]}} Verdict */
/** @typedef {{domain: string, state: string, reason: string}} PartnerOutcome */
/** @typedef {{partners: PartnerOutcome[], member: Member | null, events: Line[] | null, verdict: Verdict | null}} Explanation */
/** @typedef {{user: string, may_participate: boolean}} Match */
/** @typedef {Page<Match> & {total: number | null, refusal: string | null, unknown_names: string[], shapes: Shape[], partners: PartnerOutcome[]}} Matches */

/**
 * @typedef {object} Partner
 * @property {string} domain
 * @property {string} route
 * @property {string} health
 * @property {string | null} cause
 * @property {string | null} heard_at
 * @property {string[]} services
 * @property {boolean} ask
 * @property {boolean} answer
 * @property {boolean} bundle
 * @property {string | null} expose
 * @property {number} watches
 */

/** @typedef {{partner: string, group: string, service: string, criteria: string, matches: number, expires_at: string}} Watch */
/** @typedef {{message: string, origin: string, group: string, sender: string, conversation_id: string | null, message_id: string | null, accepted_at: string}} Message */
/** @typedef {{user: string, state: string, cause: string | null, reported: string[], updated_at: string}} Recipient */
/** @typedef {{kind: string, name: string, address: string}} Party */
/** @typedef {{content_type: string, size: number, title: string, fields: {name: string, value: string}[], text: string | null, error: string | null}} Part */

/**
 * @typedef {object} Signal A SIP message in a trace.
 * @property {number} number
 * @property {string} at
 * @property {Party} from
 * @property {Party} to
 * @property {string} transport
 * @property {number} size
 * @property {boolean} retransmission
 * @property {string | null} call_id
 * @property {number | null} status
 * @property {string} summary
 * @property {string} head
 * @property {Part[]} parts
 */

/** @typedef {Page<Signal> & {total: number, omitted: number}} Trace */

export {};
