#include "dataplane/port/bond.h"

#include <rte_eth_bond.h>
#include <rte_eth_bond_8023ad.h>
#include <rte_ethdev.h>
#include <rte_version.h>

#if RTE_VERSION < RTE_VERSION_NUM(23, 11, 0, 0)
#define rte_eth_bond_member_add rte_eth_bond_slave_add
#define rte_eth_bond_active_members_get rte_eth_bond_active_slaves_get
#define rte_eth_bond_8023ad_member_info rte_eth_bond_8023ad_slave_info
#endif

/* By calls and not by arguments, so that the bond knows what its members can do before we ask. */
bool bond_create(struct device *device, const struct device_settings *settings, uint32_t number,
                 struct error *error) {
    char name[32];
    snprintf(name, sizeof name, "net_bonding%u", number);
    int id = rte_eth_bond_create(name, BONDING_MODE_8023AD, (uint8_t)device->node);
    if (id < 0 || rte_eth_bond_xmit_policy_set((uint16_t)id, BALANCE_XMIT_POLICY_LAYER34) != 0)
        return fail(error, "DPDK could not create a bond");
    device->id = (uint16_t)id;
    for (uint16_t i = 0; i < device->member_count; i++)
        if (rte_eth_bond_member_add(device->id, device->members[i]) != 0)
            return fail(error, "%s cannot join the bond", settings->members[i]);
    return true;
}

bool bond_share_mac(const struct device *device, const struct device_settings *settings,
                    struct error *error) {
    struct rte_ether_addr mac;
    rte_eth_macaddr_get(device->id, &mac);
    for (uint16_t i = 0; i < device->member_count; i++)
        if (rte_eth_dev_default_mac_addr_set(device->members[i], &mac) != 0 &&
            rte_eth_promiscuous_enable(device->members[i]) != 0)
            return fail(error, "%s will not take the bond's MAC", settings->members[i]);
    return true;
}

bool bond_is_up(const struct device *device) {
    uint16_t active[BOND_MEMBERS_MAX];
    struct rte_eth_bond_8023ad_member_info lacp;
    int count = rte_eth_bond_active_members_get(device->id, active, COUNT_OF(active));
    while (--count >= 0)
        if (rte_eth_bond_8023ad_member_info(device->id, active[count], &lacp) == 0 &&
            lacp.actor_state & STATE_DISTRIBUTING)
            return true;
    return false;
}
