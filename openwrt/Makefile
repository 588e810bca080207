# Builds the checkout that this file is in. In an OpenWrt SDK with the packages feed:
#   ln -s /path/to/apctl/openwrt package/apctl && make defconfig package/apctl/compile

include $(TOPDIR)/rules.mk

APCTL_CHECKOUT:=$(realpath $(CURDIR)/..)

PKG_NAME:=apctl
PKG_VERSION:=$(shell sed -n 's/^__version__ = "\(.*\)"/\1/p' $(APCTL_CHECKOUT)/apctl/__init__.py)
PKG_RELEASE:=1

include $(INCLUDE_DIR)/package.mk
include $(TOPDIR)/feeds/packages/lang/python/python3-package.mk

# Up to 24.10 Python 3.11 brings setuptools with it, and there is no such package.
ifneq ($(PYTHON3_VERSION),3.11)
  PKG_BUILD_DEPENDS+=python-setuptools/host
endif

define Package/apctl
  SECTION:=net
  CATEGORY:=Network
  SUBMENU:=Wireless
  TITLE:=Proportionally fair EDCA parameters
  DEPENDS:=+python3 +python3-numpy +python3-pyroute2
  PKGARCH:=all
endef

define Package/apctl/description
  Watches an access point's cell, and steers its contention windows, TXOP
  limits and transmit queues while the channel is congested.
endef

define Package/apctl/conffiles
/etc/config/apctl
endef

define Build/Prepare
	$(INSTALL_DIR) $(PKG_BUILD_DIR)
	$(CP) $(addprefix $(APCTL_CHECKOUT)/,pyproject.toml README.md apctl config systemd) $(PKG_BUILD_DIR)/
endef

define Py3Package/apctl/install
	$(INSTALL_DIR) $(1)/usr/bin $(1)/etc/init.d $(1)/etc/config
	$(INSTALL_BIN) $(PKG_INSTALL_DIR)/usr/bin/apctl $(1)/usr/bin/apctl
	$(INSTALL_BIN) ./files/apctl.init $(1)/etc/init.d/apctl
	$(INSTALL_CONF) ./files/apctl.config $(1)/etc/config/apctl
endef

$(eval $(call Py3Package,apctl))
$(eval $(call BuildPackage,apctl))
